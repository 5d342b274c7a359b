#!/usr/bin/env bash
# Installs R and the five packages of the parity tests into build/r. It needs no root.
set -euo pipefail
cd "$(dirname "$0")/.."
prefix=$PWD/build/r

for program in micromamba apt-get; do
  command -v "$program" >/dev/null || {
    echo "The parity tests install R with $program, which is missing. See r_reference/README.md." >&2
    exit 1
  }
done

rm -rf "$prefix"
micromamba create --quiet --yes --prefix "$prefix" --channel conda-forge r-base=4.4 r-lattice \
  r-mvtnorm r-colorspace r-numderiv r-pcapp r-gsl r-matrix r-stabledist r-mass r-fgarch r-fmultivar r-sn

# pspline and ADGofTest have no build for R 4.4, so the solver refuses the packages that need them.
# Their builds for R 4.2 work, and a package that is named by its address skips the solver.
addresses=()
for package in 'r-copula=1.1_6=r44*' 'r-vinecopula=2.6.1=r44*' 'r-pspline=*=r42*' 'r-adgoftest=0.3=r42*'; do
  addresses+=("$(micromamba search --channel conda-forge --json "$package" |
    python3 -c 'import json, sys; print(json.load(sys.stdin)["result"]["pkgs"][0]["url"])')")
done
micromamba install --quiet --yes --prefix "$prefix" "${addresses[@]}"

# conda-forge lacks fCopulae. Debian's build has no compiled code, so it suits this R too.
cd "$prefix"
apt-get download -qq -o APT::Sandbox::User="$(id -un)" r-cran-fcopulae
dpkg-deb --extract r-cran-fcopulae_*.deb debian
mv debian/usr/lib/R/site-library/fCopulae lib/R/library/
rm -r debian r-cran-fcopulae_*.deb
