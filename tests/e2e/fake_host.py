"""A directory that looks like the /sys of a server with two NUMA nodes."""

POOL = "hugepages/hugepages-2048kB"
NIC, OTHER_NIC = "0000:3b:00.0", "0000:3b:00.1"


class FakeHost:
    """CPUs 0-3 are on node 0 and 4-7 on node 1. NIC is eth1 and OTHER_NIC eth2, both on node 1."""

    def __init__(self, root):
        self.root = root
        self.put("dev/net/tun", "")
        self.put("sys/devices/system/cpu/online", "0-7")
        self.put("sys/devices/system/cpu/isolated", "")
        self.put("sys/devices/system/node/node0/cpulist", "0-3")
        self.put("sys/devices/system/node/node1/cpulist", "4-7")
        self.put("sys/bus/pci/drivers/vfio-pci/bind", "")
        self.set_hugepages(0, 0)
        self.add_device(NIC, "ixgbe", group=7, interface="eth1")
        self.add_device(OTHER_NIC, "ixgbe", group=8, interface="eth2")

    def put(self, name, value):
        (self.root / name).parent.mkdir(parents=True, exist_ok=True)
        (self.root / name).write_text(f"{value}\n")

    def get(self, name):
        return (self.root / name).read_text().strip()

    def link(self, name, target):
        (self.root / name).parent.mkdir(parents=True, exist_ok=True)
        (self.root / name).unlink(missing_ok=True)
        (self.root / name).symlink_to(self.root / target)

    def set_hugepages(self, *pages):
        places = {f"devices/system/node/node{node}": count for node, count in enumerate(pages)}
        for place, count in {**places, "kernel/mm": sum(pages)}.items():
            for kind in "nr", "free":
                self.put(f"sys/{place}/{POOL}/{kind}_hugepages", count)

    def add_device(self, address, driver, group=None, interface=None, kind="0x020000",
                   model="0x10fb"):
        device = f"sys/bus/pci/devices/{address}"
        for name, value in {"class": kind, "vendor": "0x8086", "device": model, "numa_node": 1,
                            "local_cpulist": "4-7", "driver_override": ""}.items():
            self.put(f"{device}/{name}", value)
        self.bind(address, driver)
        if group:
            self.link(f"{device}/iommu_group", f"sys/kernel/iommu_groups/{group}")
            self.link(f"sys/kernel/iommu_groups/{group}/devices/{address}", device)
        if interface:
            self.put(f"{device}/net/{interface}/queues/rx-0/rps_cpus", 0)
            self.link(f"{device}/net/{interface}/device", device)
            self.link(f"sys/class/net/{interface}", f"{device}/net/{interface}")

    def bind(self, address, driver):
        """What the kernel does in answer to a write to `bind`."""
        (self.root / "sys/bus/pci/drivers" / driver).mkdir(exist_ok=True)
        self.link(f"sys/bus/pci/devices/{address}/driver", f"sys/bus/pci/drivers/{driver}")

    def files(self):
        return {path: path.read_text() for path in self.root.rglob("*") if path.is_file()}
