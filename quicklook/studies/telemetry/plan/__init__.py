"""`telemetry plan`: many budgets, as equal shares and as a campaign."""
