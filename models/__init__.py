"""Location models: plain arrays in, a checked plan out."""
