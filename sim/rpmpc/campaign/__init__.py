"""Many seeded flights, and a search for the costliest step. docs/campaign.md gives the method."""
