"""Normal noise with relative errors, error bars, autocorrelation or detection limits."""
