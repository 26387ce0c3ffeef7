// A section through a steel plate with two cartridge heaters, in millimetres.
// Mesh it with: gmsh -2 plate.geo
SetFactory("OpenCASCADE");

Rectangle(1) = {0, 0, 0, 120, 30};
Disk(2) = {25, 10, 0, 5};
Disk(3) = {80, 10, 0, 5};
BooleanFragments{ Surface{1}; Delete; }{ Surface{2, 3}; Delete; }

Physical Surface("steel", 1) = {4};
Physical Surface("left heater", 2) = {2};
Physical Surface("right heater", 3) = {3};
Physical Curve("top", 1) = Curve In BoundingBox{-1, 29, -1, 121, 31, 1};

Mesh.MeshSizeMax = 4;
Mesh.MeshSizeFromCurvature = 12;
