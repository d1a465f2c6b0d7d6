"""How well a load is known: uncertainty budgets, calibrations and checks of the gas meter."""
