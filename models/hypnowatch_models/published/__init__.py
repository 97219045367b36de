"""Three stagers from the literature, each as its authors describe it as far as their text allows."""
