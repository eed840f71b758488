"""Where figures are for: areas, their places and neighbours, periods and subgroups."""
