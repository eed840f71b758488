"""What would give a respondent away, and the policy that withholds it. docs/disclosure.md has the promise."""
