#!/bin/sh
# How the files here were made: sh make.sh BIN, where BIN is the bin folder of release 0.1.0.
# They stand for what users have stored, so never make them again with a later release.
set -eu
bin=$1 here=$(cd "$(dirname "$0")" && pwd) scratch=$(mktemp -d)
trap 'rm -r "$scratch"' EXIT
cd "$scratch"
mkdir runs
cp -r "$here/rigs" .

printf 'soc,ocv_v,resistance_mohm\n0,3.0,40\n0.1,3.4,30\n0.5,3.7,25\n1,4.2,25\n' > maps.csv
rm -f rigs/cell.toml
"$bin/hil" fit --map maps.csv --capacity-ah 5 --heat-capacity 75 --out rigs/cell.toml

short="--mode model --cycle us06 --duration 30"
"$bin/hil" run $short --out runs/faults --controller pid --set plant.initial_temp_c=45 \
    --fault ecu-silent@8+5 --fault heat-surge@22+3 \
    --set 'changes=[{time_s=18,key="target_temp_c",value=44}]' \
    --set 'requirements=[{kpi="max_temp_c",max=46},{fault="ecu-silent",max=3},{name="cold",signal="pack_temp_c",from_s=10,max=30}]' \
    || [ $? = 1 ]
"$bin/hil" run etron $short --out runs/etron --set 'plant.schedule.parked=[]'
"$bin/hil" run rigs/extends.toml --mode model --out runs/own-cell

# A run's rig.toml is a rig that extends nothing.
"$bin/hil" run ev-chiller $short --out chiller --controller always-on --set plant.initial_temp_c=38
"$bin/hil" run etron $short --out heaters --set 'plant.schedule.parked=[]' \
    --set plant.initial_temp_c=0 --set plant.ambient_temp_c=0
for name in chiller heaters; do
    cp $name/rig.toml rigs/$name.toml
    cp $name/signals.csv rigs/$name.csv
done

"$bin/hil" sweep --controller pid --controller thermostat --cycle us06 --duration 30 --seed 1 \
    --random 'plant.initial_temp_c=uniform(35,45)' --samples 2 --jobs 1 --out sweep
sed -i 's|"started_in": ".*"|"started_in": "."|' sweep/sweep.json

if [ ! -e "$here/bench.json" ]; then
    "$bin/hil" bench --quick --bus local:bench --out bench
    cp bench/bench.json "$here"
fi
cp "$("$bin/python" -c 'import btms_hil_dbc; print(btms_hil_dbc.__path__[0])')/btms.dbc" "$here"
find runs rigs sweep -name '*.html' -delete  # Each has 5 MB.
cp -r runs rigs sweep "$here"

mkdir empty
cd empty
"$bin/python" "$here/../../promises/surface.py" > "$here/surface.txt"
