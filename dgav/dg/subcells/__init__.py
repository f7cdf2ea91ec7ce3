"""DG blended with finite volumes on k + 1 equal subcells, whose means fix the polynomial."""
