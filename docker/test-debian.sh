#!/usr/bin/env bash
# Usage: docker/test-debian.sh TREE [PYTEST ARGUMENTS...]
# Runs the tests, which include runs on three ranks, on Debian 13's own DOLFINx 0.9 with Open MPI.
# TREE is a folder for a Debian tree; it is made on first use. This needs root and debootstrap.
set -euo pipefail
tree=$(realpath -m "${1:?usage: docker/test-debian.sh TREE [PYTEST ARGUMENTS...]}")
shift
cd "$(dirname "$0")/.."

[ -e "$tree/etc/debian_version" ] || debootstrap --variant=minbase trixie "$tree"
mkdir -p "$tree/timeopt"
find "$tree/timeopt" -mindepth 1 -maxdepth 1 ! -name .venv -exec rm -rf {} +
git ls-files -z --cached --others --exclude-standard | tar --null -T - -c | tar -x -C "$tree/timeopt"
settings=(HOME=/root LANG=C.UTF-8 PATH=/usr/sbin:/usr/bin DEBIAN_FRONTEND=noninteractive)
if [ -n "${PIP_CERT:-}" ]; then
  cp "$PIP_CERT" "$tree/host-ca.crt"
  settings+=(PIP_CERT=/host-ca.crt)
fi
if [ -n "${TIMEOPT_TEST_MESHES:-}" ]; then # the tests also read the cases beside that folder
  mkdir -p "$tree/timeopt/.given"
  cp -r --no-preserve=mode "$TIMEOPT_TEST_MESHES" "$tree/timeopt/.given/meshes"
  cp -r --no-preserve=mode "$TIMEOPT_TEST_MESHES/../cases" "$tree/timeopt/.given/cases"
  settings+=(TIMEOPT_TEST_MESHES=/timeopt/.given/meshes)
fi

inside='apt-get -qq update
apt-get -qq -y install --no-install-recommends ca-certificates gcc openmpi-bin python3-dev \
  python3-{dolfinx-real,gmsh,h5py,matplotlib,pip,psutil,pytest,scipy,threadpoolctl} >/dev/null
cd /timeopt
./run python -c "from mpi4py import MPI; import dolfinx; print(dolfinx.__version__, MPI.get_vendor())"
./run pytest -rs "$@"'

# The mounts live in a namespace of their own, and end with the run.
unshare --mount bash -ec 'for each in proc sys dev; do mount --rbind "/$each" "$0/$each"; done
  exec chroot "$0" "$@"' "$tree" env -i "${settings[@]}" bash -ec "$inside" bash "$@"
