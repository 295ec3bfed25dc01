"""The voltages here are those of PyPSA 1.4.0's `pf` on these tables."""

import pytest

import hostcap
from tests.sdk.readers.networks.notes import notes_of
from tests.sdk.readers.samples import refusal

PYPSA = {
    "buses": """\
name,v_nom,x,y,v_mag_pu_set,v_mag_pu_min,v_mag_pu_max
hv,110.0,0.0,0.0,1.02,0.0,inf
mv,20.0,0.0,0.0,1.0,0.0,inf
mill,20.0,7.5,48.0,1.0,0.94,1.06
lv,0.4,0.0,0.0,1.0,0.0,inf
farm,0.4,0.0,0.0,1.0,0.0,inf
""",
    "lines": """\
name,bus0,bus1,type,x,r,g,b,s_nom,s_max_pu,active,carrier
L1,mv,mill,,0.9,1.2,1e-06,0.0003,8.0,0.7,True,AC
L2,mill,mv,,2.2,2.5,0.0,0.0,5.0,1.0,True,AC
off,mill,mv,,0.1,0.1,0.0,0.0,5.0,1.0,False,AC
L3,lv,farm,NAYY 4x150 SE,0.008,0.0208,0.0,8.199557e-06,0.18,1.0,True,AC
""",
    "transformers": """\
name,bus0,bus1,model,x,r,g,b,s_nom,tap_ratio,tap_side,phase_shift
T1,hv,mv,t,0.12,0.004,0.001,-0.004,25.0,0.97,0,150.0
T2,mill,lv,pi,0.05,0.012,0.002,-0.01,0.4,1.025,1,0.0
""",
    "loads": "name,bus,p_set,q_set\nmill,mill,4.0,1.5\nfarm,farm,0.12,0.03\n",
    "generators": """\
name,bus,control,p_nom,p_set,q_set,carrier
grid,hv,Slack,0.0,,0.0,
roof,farm,PQ,0.05,0.03,-0.01,solar
field,mill,PQ,2.0,0.0,0.0,
""",
    "storage_units": "name,bus,p_nom,p_set\nbattery,mill,1.0,-0.5\n",
    "shunt_impedances": "name,bus,b\nbank,mill,0.002\n",
    "links": "name,bus0,bus1\n",
}
VOLTAGE = {
    "hv": 1.02,
    "mv": 1.047687465,
    "mill": 1.037723846,
    "lv": 1.055588415,
    "farm": 1.042446069,
}
DING0 = {
    "buses": """\
name,v_nom,x,y,mv_grid_id,lv_grid_id,in_building
station,20,7.9,48.1,1,,
tee,20,7.8,48.2,1,,
virtual_tee,20,7.8,48.2,1,,
houses,0.4,,,1,1,FALSE
""",
    "lines": """\
name,bus0,bus1,length,x,r,s_nom,num_parallel,kind,type_info
one,station,tee,2,0.7,0.8,7.2,1,line,48-AL1/8-ST1A
ring,station,virtual_tee,3,1.1,1.2,7.2,1,line,48-AL1/8-ST1A
""",
    "transformers": "name,bus0,bus1,x,r,s_nom\na,tee,houses,0.04,0.01,0.25\n"
    "b,houses,tee,0.04,0.01,0.25\n",
    "transformers_hvmv": "name,bus0,bus1,x,r,s_nom\nmain,primary,station,,,40\n",
    "switches": "name,bus_closed,bus_open,branch\nbreaker,tee,virtual_tee,ring\n",
    "loads": "name,bus,peak_load,sector\nstreet,houses,0.2,residential\n",
    "generators": "name,bus,control,p_nom,type\nroofs,houses,PQ,0.1,solar\nmast,tee,PQ,2.3,wind\n",
    "storage_units": "name,bus,control,p_nom\nbattery,station,PQ,0.4\n",
}


def network(folder, tables=PYPSA, **changes):
    for name, text in (tables | changes).items():
        (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    return hostcap.read_network(folder)


def test_a_folder_gives_the_flow_and_the_limits(client, tmp_path):
    feeder = network(tmp_path)
    assert client.power_flow(feeder).voltage_pu == pytest.approx(VOLTAGE, abs=1e-8)
    assert hostcap.read_network(tmp_path / "buses.csv") == feeder
    assert [(bus.max_voltage_pu, bus.x) for bus in feeder.buses[1:3]] == [(1.05, None), (1.06, 7.5)]
    # L1 is full first, at 5.6 MVA, when it carries 69% of the two's flow.
    assert feeder.branches[0].name == "L1 + L2"
    assert feeder.branches[0].rating_mva == pytest.approx(8.117, abs=1e-3)
    assert "2 MW of existing generation has no p_set" in notes_of(tmp_path)


def test_the_peak_of_a_series_is_the_nominal_load(tmp_path):
    expected = network(tmp_path)
    loads = PYPSA["loads"].replace("4.0", "0.0")
    assert network(tmp_path, loads=loads, **{"loads-p_set": ",mill\n0,2.5\n1,4.0\n"}) == expected


def test_ding0s_sectors_and_types_follow_columns_of_their_names(tmp_path):
    network(tmp_path, DING0)
    study = hostcap.read_study(
        network=tmp_path,
        sites={"name": ["a"], "bus": ["tee"], "max_mw": [1], "profile": ["solar"]},
        load={"residential": [0.5]},
        solar={"solar": [1.0]},
    )
    assert study.feeder.sources == [hostcap.Source("station")]
    assert study.feeder.loads == [hostcap.Load("houses", active_mw=0.2, profile="residential")]
    plants = [(each.active_mw, each.profile) for each in study.feeder.generators]
    assert plants == [(0.1, "solar"), (2.3, "")]
    assert any("constant, day and night: tee" in note for note in study.notes)
    both = study.feeder.branches[-1]
    assert (both.name, both.reactance_pu, both.rating_mva) == pytest.approx(("a + b", 0.08, 0.5))


@pytest.mark.parametrize(
    ("table", "old", "new", "message"),
    [
        ("lines", "0.008,0.0208", "0,0", "lines.csv, line 5: has a standard type in place of r"),
        ("lines", "lv,farm", "lv,barn", "lines.csv, line 5: buses.csv has no bus 'barn'"),
        ("lines", "False", "maybe", "line 4: active must be True or False"),
        ("transformers", "25.0", "0", "transformers.csv, line 2: a transformer needs an s_nom"),
        ("generators", "farm,PQ", "farm,PV", "line 3: the generator holds its voltage"),
        ("links", "bus1\n", "bus1\ndc,mv,mill\n", "links.csv, line 2: links and processes are not"),
    ],
)
def test_faults_name_their_file_and_line(tmp_path, table, old, new, message):
    assert message in refusal(network, tmp_path, **{table: PYPSA[table].replace(old, new)})
