"""What would give a respondent away, and the policy that withholds it. docs/release.md has the promise."""
