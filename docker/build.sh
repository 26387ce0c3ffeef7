#!/usr/bin/env bash
# Usage: docker/build.sh [BASE]
# Builds the image `timeopt-fenicsx` and runs the main job in it, with Docker or else with buildah.
# The results go to results/docker.
#
# BASE is an image, such as dolfinx/dolfinx:v0.11.0. For buildah it may also be a folder with a
# Debian 13 tree, which needs no image registry; a missing or empty one is made with debootstrap.
set -euo pipefail
base=${1:-debian:13-slim}
[[ $base != [./]* ]] || base=$(realpath -m "$base")
cd "$(dirname "$0")/.."
image=timeopt-fenicsx out=$PWD/results/docker
mkdir -p "$out"
rm -f "$out/heat_neumann.png" "$out/mould/schedule.csv" # the checks below must see new ones
build=(--build-arg "BASE=$base" -f docker/Dockerfile -t "$image" .)

if docker info >/dev/null 2>&1; then
  docker build "${build[@]}"
  inside() {
    docker run --rm --shm-size=1g --user "$(id -u):$(id -g)" -v "$out:/opt/timeopt/results" "$image" "$@"
  }
else
  command -v buildah >/dev/null || { echo "This needs a Docker engine or buildah." >&2; exit 1; }
  export STORAGE_DRIVER=${STORAGE_DRIVER:-vfs} BUILDAH_ISOLATION=${BUILDAH_ISOLATION:-chroot}
  if [[ $base == /* ]]; then
    [ -e "$base/etc/debian_version" ] || debootstrap --variant=minbase trixie "$base"
    container=$(buildah from scratch)
    buildah add -q "$container" "$base" / >/dev/null
    buildah config --env PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin "$container"
    buildah commit -q --rm "$container" localhost/timeopt-base >/dev/null
    build[1]=BASE=localhost/timeopt-base
  fi
  # A host that reaches its package index through its own certificates lends them to the build.
  [ -z "${PIP_CERT:-}" ] || build=(-v "$PIP_CERT:/run/host-ca.crt:ro" --build-arg PIP_CERT=/run/host-ca.crt "${build[@]}")
  buildah build "${build[@]}"
  container=$(buildah from "$image")
  trap 'buildah rm "$container" >/dev/null' EXIT
  chmod a+rwx "$out"
  inside() { buildah run -v "$out:/opt/timeopt/results" "$container" -- /opt/timeopt/run "$@" </dev/null; }
fi

inside timeopt run meshes/mould.toml --out results/mould --overwrite --quiet
inside timeout 1800 mpirun -n 8 python demos/heat_neumann.py | tee "$out/heat_neumann.log"
tail -n 1 "$out/heat_neumann.log" | awk '{ exit !($1 == "T" && ($3 - 0.848649) ^ 2 < 5e-6 ^ 2) }'
[ -s "$out/heat_neumann.png" ]
[ -s "$out/mould/schedule.csv" ]
echo "The image $image gives the reference value."
