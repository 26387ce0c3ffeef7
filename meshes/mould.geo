// A section through one half of a mould, in millimetres: a steel block with a copper insert
// around the cavity, three heating channels and two cooling channels.
// Mesh it with: gmsh -2 mould.geo
SetFactory("OpenCASCADE");

Rectangle(1) = {0, 0, 0, 160, 70};     // the block
Rectangle(2) = {35, 38, 0, 90, 32};    // the insert
Rectangle(3) = {50, 54, 0, 60, 30, 8}; // the cavity
radius = 5;
Disk(4) = {20, 48, 0, radius};
Disk(5) = {80, 29, 0, radius};
Disk(6) = {140, 48, 0, radius};
Disk(7) = {45, 11, 0, radius};
Disk(8) = {115, 11, 0, radius};
BooleanDifference(9) = { Surface{1}; Delete; }{ Surface{2, 4:8}; };
BooleanDifference(10) = { Surface{2}; Delete; }{ Surface{3}; Delete; };
Recursive Delete { Surface{4:8}; }
BooleanFragments{ Surface{9, 10}; Delete; }{}

left() = Curve In BoundingBox{14, 42, -1, 26, 54, 1};
middle() = Curve In BoundingBox{74, 23, -1, 86, 35, 1};
right() = Curve In BoundingBox{134, 42, -1, 146, 54, 1};
water() = Curve In BoundingBox{39, 5, -1, 51, 17, 1};
water() += Curve In BoundingBox{109, 5, -1, 121, 17, 1};
cavity() = Curve In BoundingBox{49, 53, -1, 111, 71, 1};
sides() = Curve In BoundingBox{-1, -1, -1, 1, 71, 1};
sides() += Curve In BoundingBox{159, -1, -1, 161, 71, 1};

Physical Surface("steel", 1) = {9};
Physical Surface("copper", 2) = {10};
Physical Curve("left channel", 1) = left();
Physical Curve("middle channel", 2) = middle();
Physical Curve("right channel", 3) = right();
Physical Curve("cooling channels", 4) = water();
Physical Curve("cavity", 5) = cavity();
Physical Curve("sides", 6) = sides();
Physical Curve("base", 7) = Curve In BoundingBox{-1, -1, -1, 161, 1, 1};

Mesh.MeshSizeMax = 4.5;
Mesh.MeshSizeFromCurvature = 18;
