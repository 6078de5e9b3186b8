"""What users fit: the paper's six methods and its scan of K, K-means, and CoBlock."""
