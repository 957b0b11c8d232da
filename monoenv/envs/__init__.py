"""The Gymnasium environments: one class, and its batched twin."""
