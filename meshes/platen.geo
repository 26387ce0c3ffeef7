// An aluminium platen with a boss on top and four cartridge heaters, in millimetres.
// Mesh it with: gmsh -3 platen.geo
SetFactory("OpenCASCADE");

Box(1) = {0, 0, 0, 160, 100, 24};
Cylinder(2) = {110, 50, 24, 0, 0, 22, 30};
BooleanUnion(3) = { Volume{1}; Delete; }{ Volume{2}; Delete; };
For k In {1:4}
  Cylinder(10 + k) = {40 * k - 20, 0, 12, 0, 85, 0, 6};
EndFor
BooleanDifference(4) = { Volume{3}; Delete; }{ Volume{11:14}; };
BooleanFragments{ Volume{4, 11:14}; Delete; }{}

Physical Volume("aluminium", 1) = {4};
For k In {1:4}
  Physical Volume(Sprintf("heater %g", k), 10 + k) = {10 + k};
EndFor
base() = Surface In BoundingBox{-1, -1, -1, 161, 101, 1};
air() = Abs(CombinedBoundary{ Volume{:}; });
air() -= base();
Physical Surface("base", 1) = base();
Physical Surface("air", 2) = air();

Mesh.MeshSizeMax = 12;
Mesh.MeshSizeFromCurvature = 6;
