"""The results of Sadraddini and Belta, arXiv:1702.08501, recomputed beside the printed ones."""
