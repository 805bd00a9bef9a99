"""What runs settings and returns counts, and the journal that keeps those counts."""
