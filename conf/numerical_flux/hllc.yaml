# HLL with the contact wave restored, for Euler.
name: hllc
