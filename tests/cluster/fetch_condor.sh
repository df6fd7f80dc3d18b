#!/usr/bin/env bash
# Usage: fetch_condor.sh FOLDER
# Unpacks Debian 13's HTCondor into the folder, from the mirror that this Debian machine uses, and
# installs nothing. FOLDER/bin then has its programs, which run on the libraries beside them.
set -euo pipefail

mkdir -p "$1"
root=$(realpath "$1")
[[ -e "$root/complete" ]] && exit
apt=$root/apt
mkdir -p "$apt"/{lists/partial,archives/partial,none} "$root/bin"
touch "$apt/status"
# shellcheck disable=SC2016
mirror=$(apt-get indextargets --no-release-info --format '$(REPO_URI)' | grep -m1 '/debian/$')
echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror trixie main" > "$apt/sources.list"
get() {
    apt-get -qq -o Dir::Etc::SourceList="$apt/sources.list" -o Dir::Etc::SourceParts="$apt/none" \
        -o Dir::State::Lists="$apt/lists" -o Dir::State::Status="$apt/status" -o Dir::Cache="$apt" \
        -o Acquire::Languages=none -o Acquire::Retries=3 -o APT::Sandbox::User="$(id -un)" "$@"
}
get update
get install --download-only --no-install-recommends condor
for package in "$apt"/archives/{lib,condor,zlib}*.deb; do dpkg-deb --extract "$package" "$root"; done
rm -rf "$apt"

loader=$(find "$root/usr/lib" -name 'ld-linux*' -type f -print -quit)
for program in "$root"/usr/{bin,sbin}/condor_*; do
    [[ "$(head -c 4 "$program" 2> /dev/null)" == $'\x7fELF' ]] || continue
    name=${program##*/}
    printf '#!/bin/bash\nexec %q --library-path %q --argv0 %q %q "$@"\n' \
        "$loader" "${loader%/*}:$root/usr/lib:$root/usr/lib/condor" "$name" "$program" > "$root/bin/$name"
    chmod +x "$root/bin/$name"
done
touch "$root/complete"
