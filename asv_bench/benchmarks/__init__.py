"""The asv suite. Larger is worse in every figure. Classes named Large… are too slow for CI."""
