"""From mesh files to distributed meshes with their groups."""
