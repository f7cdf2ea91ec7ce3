# The first scheme of Bassi and Rebay.
name: br1
