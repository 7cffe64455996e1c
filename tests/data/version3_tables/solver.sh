#!/bin/sh
# Prints a listing of the kind that is named. Each run is logged in the folder above the workdir.
echo "$1" >> ../../../ran.log
awk -v load="$1" -v kind="$2" '
function page(title, subcase, first, factor) {
    printf "1    BRACKET    PAGE %d\n     SUBCASE %d\n\n     %s\n     NODE     FORCE\n", ++pages, subcase, title
    printf "%9d  %.9e\n%9d  %.9e\n", first, 0.3 * factor * load, first + 1, 0.6 * factor * load
}
BEGIN {
    if (kind == "complex") { printf "Index\tfrequency\tFORCE\n0\t1.0e+02\t0.5e+00,\t%.9e\n", 0.6 * load; exit }
    if (kind == "cases") { page("LOADS", 1, 1, 2); page("LOADS", 2, 1, 2) }
    page("RESULTS", 1, 1, 1)
    if (kind == "cases") page("RESULTS", 2, 1, 0.9)
    if (kind == "pages") page("RESULTS", 1, 3, 1)
}'
