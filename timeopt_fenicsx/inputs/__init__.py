"""From files to a problem: meshes, case files and the expressions in them."""
