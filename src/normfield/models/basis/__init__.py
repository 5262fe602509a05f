"""Images as weighted sums of spatial basis functions (Huertas et al. 2017)."""
