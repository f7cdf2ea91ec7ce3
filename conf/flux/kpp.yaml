# The non-convex flux (sin u, cos u) of Kurganov, Petrova and Popov, in 2D.
name: kpp
