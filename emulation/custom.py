"""For Mininet's own launcher: `mn --custom emulation/custom.py --topo sagin,demo`."""

from emulation.topology import SaginTopo
from topologies.cutout import cut_out
from topologies.scenario import load_scenario
from topologies.world import World

topos = {"sagin": lambda scenario="demo": SaginTopo(World(cut_out(load_scenario(scenario))))}
