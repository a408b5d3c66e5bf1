"""What is built from the two engines, the fit and the bound."""
