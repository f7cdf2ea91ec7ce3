# The highest-mode sensor of Persson and Peraire.
name: modal
