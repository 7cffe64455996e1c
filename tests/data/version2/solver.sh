#!/bin/sh
# Prints the forces in two bars, and their sum. Each run is logged in the folder above the workdir.
echo "$1" >> ../../../ran.log
awk -v load="$1" -v last="$2" 'BEGIN {
    print "bar,force"
    printf "1,%.9e\n2,%.9e\n", 0.6 * load, 0.4 * load
    if (last == "total") printf "Total,%.9e\n", load
}'
