"""shardns doctor, on hosts that exist only as directories."""

import pytest

from fake_host import NIC, OTHER_NIC, POOL, FakeHost
from harness.network import LOCAL
from harness.shardns import BINARY, run_shardns

SPARE = "0000:5e:00.0"


@pytest.fixture
def host(tmp_path):
    """Leaves nothing to be desired for a port on NIC with CPUs 6 and 7."""
    host = FakeHost(tmp_path)
    host.bind(NIC, "vfio-pci")
    host.set_hugepages(0, 512)
    host.put("sys/devices/system/cpu/isolated", "2-3,6-7")
    return host


def doctor(host, port=f"-dev {NIC} -cpus 6-7"):
    """The exit status, and the findings that are not `ok`."""
    host.put("shardns.conf", f"port dns0 -ip 10.53.0.1/24 {port}\nserver 127.0.0.1:5300")
    result = run_shardns("doctor", "-c", host.root / "shardns.conf", "--root", host.root)
    *findings, summary = result.stdout.splitlines()
    assert summary.startswith("problems: ")
    return result.returncode, [" ".join(line.split()) for line in findings if line[:2] != "ok"]


def expect(outcome, verdict, text):
    status, findings = outcome
    assert len(findings) == 1 and findings[0].startswith(verdict) and text in findings[0], findings
    assert status == verdict.startswith("PROBLEM")


def test_a_ready_host_passes(host):
    assert doctor(host) == (0, [])


def test_binding(host):
    host.bind(NIC, "ixgbe")
    expect(doctor(host), "PROBLEM nic", f"shardns-setup-host {NIC}")
    expect(doctor(host, f"-dev {SPARE} -cpus 6"), "PROBLEM nic", "no PCI device")
    host.add_device(SPARE, "mlx5_core")
    assert doctor(host, f"-dev {SPARE} -cpus 6") == (0, [])


@pytest.mark.parametrize("port, verdict, text", [
    ("-dev 0000:3b:00", "PROBLEM nic", "neither a PCI address"),
    ("-dev eth77", "PROBLEM nic", "neither a PCI address"),
    ("-dev net_foo0", "advice nic", "only a start shows"),
    (f"-dev net_bonding0,mode=lacp,member={NIC},member=0000:3b:00.O", "PROBLEM", "the member"),
    ("-dev net_af_xdp0,iface=eth2\nport dns1 -dev net_af_xdp1,iface=eth2 -ip 10.54.0.1/24",
     "PROBLEM", "has the interface eth2 already"),
])
def test_a_device_that_run_cannot_open(host, port, verdict, text):
    expect(doctor(host, f"-cpus 6 {port}"), verdict, text)


def test_a_port_is_not_named_after_an_interface_other_than_its_own_tap(host):
    host.put("sys/class/net/dns0/mtu", "1500")
    expect(doctor(host), "PROBLEM nic", "rename the port")
    host.put("sys/class/net/dns0/tun_flags", "0x1102")
    assert doctor(host) == (0, [])


def test_iommu(host):
    host.add_device("0000:3a:00.0", "pcieport", group=7, kind="0x060400")
    assert doctor(host) == (0, [])
    host.add_device(SPARE, "nvme", group=7, kind="0x010802")
    expect(doctor(host), "PROBLEM iommu", f"shares group 7 with {SPARE}, which nvme drives")
    host.put("sys/kernel/iommu_groups/7/name", "vfio-noiommu")
    expect(doctor(host), "advice iommu", "can write to all memory")
    (host.root / f"sys/bus/pci/devices/{NIC}/iommu_group").unlink()
    expect(doctor(host), "PROBLEM iommu", "intel_iommu=on")


def test_an_e810_needs_its_package(host):
    host.add_device(NIC, "vfio-pci", model="0x1592")
    expect(doctor(host), "PROBLEM nic", "ice.pkg")
    host.put("lib/firmware/intel/ice/ddp/ice-1.3.30.0.pkg", "")
    expect(doctor(host), "PROBLEM nic", "ice.pkg")
    host.put("lib/firmware/intel/ice/ddp/ice.pkg.xz", "")
    if "libarchive" not in LOCAL.run("ldd", BINARY).stdout:
        expect(doctor(host), "PROBLEM nic", "decompress")
    host.put("lib/firmware/intel/ice/ddp/ice.pkg", "")
    assert doctor(host) == (0, [])


def test_hugepages(host):
    host.put(f"sys/devices/system/node/node1/{POOL}/free_hugepages", 10)
    expect(doctor(host), "advice hugepages", "only 20 of 1024 MB are free on NUMA node 1")
    host.set_hugepages(512, 0)
    expect(doctor(host), "advice hugepages", "small pages: NUMA node 1 has 0 MB and needs 90")
    host.set_hugepages(0, 44)
    expect(doctor(host), "advice hugepages", "shardns-setup-host -c")
    host.put("sys/kernel/iommu_groups/7/name", "vfio-noiommu")
    status, findings = doctor(host)
    assert status == 1 and f"PROBLEM hugepages {NIC} is behind no IOMMU" in findings[1]
    host.put("sys/kernel/iommu_groups/7/name", "")
    host.set_hugepages(0, 45)
    assert doctor(host) == (0, [])


def test_a_memory_limit_that_leaves_small_shards(host):
    port = f"-dev {NIC} -cpus 6-7\nsocket-workers 6\ncache-mem-size "
    expect(doctor(host, port + "64m"), "advice cache", "a shard of 4096 kB")
    assert doctor(host, port + "512m") == (0, [])


def test_each_member_of_a_bond_is_examined(host):
    bond = f"-dev net_bonding0,mode=lacp,member={NIC},member={OTHER_NIC}"
    expect(doctor(host, f"{bond} -cpus 6"), "PROBLEM nic", f"shardns-setup-host {OTHER_NIC}")
    host.bind(OTHER_NIC, "vfio-pci")
    assert doctor(host, f"{bond} -cpus 6") == (0, [])
    expect(doctor(host, f"{bond} -cpus 3"), "advice numa", "not on the NIC's node 1")


def test_cpus(host):
    expect(doctor(host, f"-dev {NIC} -cpus 3,6"), "advice numa", "CPUs 3 are not on")
    expect(doctor(host, f"-dev {NIC} -queues 2"), "advice cpus", "isolcpus=4-5 ")
    expect(doctor(host, f"-dev {NIC} -cpus 8"), "PROBLEM cpus", "choose among 0-7")
    host.put("sys/devices/system/cpu/cpu7/cpufreq/scaling_governor", "powersave")
    expect(doctor(host), "advice cpus", "CPUs 7 slow down")
    host.put("sys/devices/system/cpu/cpu7/cpufreq/scaling_governor", "performance")
    for cpu in 6, 7:
        host.put(f"sys/devices/system/cpu/cpu{cpu}/topology/thread_siblings_list", "6-7")
    expect(doctor(host), "advice cpus", "CPUs 6-7 are threads of the same cores")


def test_kernel_interfaces(host):
    assert doctor(host, "-dev net_af_xdp0,iface=eth2 -cpus 6") == (0, [])
    expect(doctor(host, "-dev net_af_xdp0,iface=eth2 -cpus 6-7"), "PROBLEM nic",
           "ethtool -L eth2 combined 2")
    expect(doctor(host, "-dev net_af_packet0,iface=eth9 -cpus 6"), "PROBLEM nic", "no interface")
    host.put("sys/class/net/eth2/upper_br0", "")
    expect(doctor(host, "-dev net_af_packet0,iface=eth2 -cpus 6"), "PROBLEM nic", "host's br0")


def test_without_a_configuration_it_surveys(tmp_path):
    result = run_shardns("doctor", "--root", FakeHost(tmp_path).root)
    assert result.returncode == 0
    for text in (f"{NIC}: ixgbe, NUMA node 1, interface eth1", "shardns-setup-host NIC",
                 "with 2 groups", "--hugepages", "node1 has CPUs 4-7", "isolcpus"):
        assert text in result.stdout
    assert "hugepages" in run_shardns("doctor").stdout


def test_bad_arguments(tmp_path):
    assert run_shardns("doctor", "eth1").returncode == 2
    for words, cause in (["--root", tmp_path], "no sysfs"), (["-c", tmp_path / "none"], "none"):
        result = run_shardns("doctor", *words)
        assert result.returncode == 1 and cause in result.stderr
