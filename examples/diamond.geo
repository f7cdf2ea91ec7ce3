// A diamond aerofoil of unit chord and a half angle of 10 degrees, in a box.
near = 0.03; far = 0.2; half = 0.5 * Tan(10 * Pi / 180);
Point(1) = {-0.3, -1, 0, far}; Point(2) = {1.5, -1, 0, far};
Point(3) = {1.5, 1, 0, far};   Point(4) = {-0.3, 1, 0, far};
Point(5) = {0, 0, 0, near};    Point(6) = {0.5, -half, 0, near};
Point(7) = {1, 0, 0, near};    Point(8) = {0.5, half, 0, near};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Line(5) = {5, 6}; Line(6) = {6, 7}; Line(7) = {7, 8}; Line(8) = {8, 5};
Curve Loop(1) = {1:4}; Curve Loop(2) = {5:8};
Plane Surface(1) = {1, 2};
Physical Curve("outside") = {1:4};
Physical Curve("body") = {5:8};
Physical Surface("gas") = {1};
