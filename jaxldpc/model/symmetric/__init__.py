"""The Gaussian and binary symmetric channels, by quantised density evolution. See docs/noisy-model.md."""
