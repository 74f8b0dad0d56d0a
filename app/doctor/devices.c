/* NICs, their drivers and the IOMMU. */
#include "dataplane/host_use.h"
#include "doctor/examination.h"

#define ENABLE_IOMMU "enable VT-d or AMD-Vi in the firmware and boot with `intel_iommu=on iommu=pt`"

enum {
	CLASS_NETWORK = 0x02,
	CLASS_PCI_BRIDGE = 0x0604,
	VENDOR_INTEL = 0x8086,
};

static long attribute(const struct examination *exam, const char *address, const char *name)
{
	return sysfs_number("%s/bus/pci/devices/%s/%s", exam->sysfs, address, name);
}

static bool is_bound_to(const struct examination *exam, const char *address, const char *driver)
{
	return strcmp(device_pci_driver(address, exam->sysfs).text, driver) == 0;
}

/* VFIO hands out a whole group or nothing. */
static void examine_group(struct examination *exam, const char *address, const char *group)
{
	glob_t members = sysfs_find("%s/kernel/iommu_groups/%s/devices/*", exam->sysfs, group);
	unsigned problems = exam->counts[VERDICT_PROBLEM];

	for (size_t i = 0; i < members.gl_pathc; i++) {
		const char *other = basename(members.gl_pathv[i]);

		if (strcmp(other, address) == 0 || is_bound_to(exam, other, "vfio-pci") ||
		    is_bound_to(exam, other, "no driver") || is_bound_to(exam, other, "pci-stub") ||
		    attribute(exam, other, "class") >> 8 == CLASS_PCI_BRIDGE)
			continue;
		report(exam, VERDICT_PROBLEM, "iommu",
		       "%s shares group %s with %s, which %s drives; bind both to vfio-pci, or use "
		       "another slot",
		       address, group, other, device_pci_driver(other, exam->sysfs).text);
	}
	if (problems == exam->counts[VERDICT_PROBLEM])
		report(exam, VERDICT_OK, "iommu", "%s is in group %s", address, group);
	globfree(&members);
}

static void examine_iommu(struct examination *exam, const char *address)
{
	struct sysfs_name group =
		sysfs_link("%s/bus/pci/devices/%s/iommu_group", exam->sysfs, address);

	if (device_lacks_iommu(address, exam->sysfs))
		report(exam, VERDICT_ADVICE, "iommu", "%s can write to all memory; " ENABLE_IOMMU,
		       address);
	else if (!group.text[0])
		report(exam, VERDICT_PROBLEM, "iommu", "%s is behind no IOMMU; " ENABLE_IOMMU,
		       address);
	else
		examine_group(exam, address, group.text);
}

/* The E810, E822 and E823. */
static bool is_ice(const struct examination *exam, const char *address)
{
	long model = attribute(exam, address, "device");

	return attribute(exam, address, "vendor") == VENDOR_INTEL &&
	       ((model >= 0x1591 && model <= 0x159b) || (model >= 0x188a && model <= 0x189a) ||
		(model >= 0x124c && model <= 0x124f) || model == 0x151d);
}

static bool has_ice_package(const struct examination *exam, const char *suffix)
{
	return sysfs_exists("%s/lib/firmware/intel/ice/ddp/ice.pkg%s", exam->root, suffix) ||
	       sysfs_exists("%s/lib/firmware/updates/intel/ice/ddp/ice.pkg%s", exam->root, suffix);
}

/* The driver opens that one name, and decompresses only if DPDK was built with libarchive. */
static void examine_firmware(struct examination *exam, const struct device *device)
{
	if (!is_ice(exam, device->name) || has_ice_package(exam, ""))
		return;
	bool is_compressed = has_ice_package(exam, ".xz") || has_ice_package(exam, ".zst");

#ifdef RTE_HAS_LIBARCHIVE
	if (is_compressed)
		return;
#endif
	report(exam,
	       strstr(device->arguments, "safe-mode-support=1") ? VERDICT_ADVICE : VERDICT_PROBLEM,
	       "nic", "%s needs Intel's DDP package as /lib/firmware/intel/ice/ddp/ice.pkg%s",
	       device->name, is_compressed ? "; decompress the one that is there" : "");
}

/** Reports a problem if the host stands on the interface. A copy of sysfs shows less of that. */
static bool is_in_use(struct examination *exam, const char *port, const char *interface)
{
	glob_t uppers = sysfs_find("%s/class/net/%s/upper_*", exam->sysfs, interface);
	struct error error;
	int result = 0;

	if (!exam->root[0])
		result = host_use_refuse(interface, &error);
	else if (uppers.gl_pathc)
		result = error_set(&error, -EBUSY, "interface %s carries the host's %s", interface,
				   basename(uppers.gl_pathv[0]) + strlen("upper_"));
	if (result)
		report(exam, VERDICT_PROBLEM, "nic", "port %s: %s", port, error.text);
	globfree(&uppers);
	return result;
}

static void examine_pci(struct examination *exam, const char *port, const struct device *device)
{
	struct error error;
	int result = device_check_pci(device, exam->sysfs, &error);

	if (result)
		report(exam, VERDICT_PROBLEM, "nic", "port %s: %s", port, error.text);
	else
		report(exam, VERDICT_OK, "nic", "port %s: %s is bound to %s", port, device->name,
		       device_pci_driver(device->name, exam->sysfs).text);
	if (result == -ENODEV)
		return;
	struct sysfs_name interface = device_pci_interface(device->name, exam->sysfs);

	if (!result && interface.text[0] && device_is_bifurcated(device->name, exam->sysfs))
		is_in_use(exam, port, interface.text);
	examine_firmware(exam, device);
	if (!device_is_bifurcated(device->name, exam->sysfs))
		examine_iommu(exam, device->name);
}

static void examine_interface(struct examination *exam, const struct config_port *port,
			      const struct device *device)
{
	glob_t queues = sysfs_find("%s/class/net/%s/queues/rx-*", exam->sysfs, device->interface);

	if (!sysfs_exists("%s/class/net/%s", exam->sysfs, device->interface))
		report(exam, VERDICT_PROBLEM, "nic",
		       "port %s: there is no interface %s; `ip link` lists them", port->name,
		       device->interface);
	else if (device->kind == DEVICE_AF_XDP && queues.gl_pathc != port->queues)
		report(exam, VERDICT_PROBLEM, "nic",
		       "port %s: %s has %zu queues and the port %u; run `ethtool -L %s combined %u`",
		       port->name, device->interface, queues.gl_pathc, port->queues,
		       device->interface, port->queues);
	else if (!is_in_use(exam, port->name, device->interface))
		report(exam, VERDICT_OK, "nic", "port %s: %s stays with the kernel", port->name,
		       device->interface);
	globfree(&queues);
}

/* The names of DPDK's other devices are like net_tap0, auxiliary:mlx5_core.sf.2, or a UUID. */
static void examine_other(struct examination *exam, const char *port, const struct device *device)
{
	if (strpbrk(device->name, "_-="))
		report(exam, VERDICT_ADVICE, "nic",
		       "port %s: only a start shows whether DPDK has a driver for %s", port,
		       device->name);
	else
		report(exam, VERDICT_PROBLEM, "nic",
		       "port %s: %s is neither a PCI address, such as 0000:3b:00.0, nor a driver, as in "
		       "net_af_xdp0,iface=eth1",
		       port, device->name);
}

void examine_devices(struct examination *exam)
{
	VEC_FOREACH(port, &exam->config->ports) {
		DEVICE_FOREACH_PART(part, &exam->plan->devices[port->id]) {
			if (part->kind == DEVICE_PCI)
				examine_pci(exam, port->name, part);
			else if (part->interface)
				examine_interface(exam, port, part);
			else if (part->kind == DEVICE_OTHER)
				examine_other(exam, port->name, part);
		}
		/* A TAP device may be that of the running server. */
		if (sysfs_exists("%s/class/net/%s", exam->sysfs, port->name) &&
		    !sysfs_exists("%s/class/net/%s/tun_flags", exam->sysfs, port->name))
			report(exam, VERDICT_PROBLEM, "nic",
			       "port %s: an interface has that name already; rename the port",
			       port->name);
	}
	if (!sysfs_exists("%s/dev/net/tun", exam->root))
		report(exam, VERDICT_PROBLEM, "nic",
		       "there is no /dev/net/tun for the TAP devices; run `modprobe tun`");
}

static void list_nic(struct examination *exam, const char *address)
{
	struct sysfs_name interface = device_pci_interface(address, exam->sysfs);

	report(exam, VERDICT_OK, "nic", "%s: %s, NUMA node %ld%s%s", address,
	       device_pci_driver(address, exam->sysfs).text,
	       MAX(attribute(exam, address, "numa_node"), 0),
	       interface.text[0] ? ", interface " : "", interface.text);
}

void survey_devices(struct examination *exam)
{
	glob_t all = sysfs_find("%s/bus/pci/devices/*", exam->sysfs);
	glob_t groups = sysfs_find("%s/kernel/iommu_groups/*", exam->sysfs);
	bool any_ready = false;

	for (size_t i = 0; i < all.gl_pathc; i++) {
		const char *address = basename(all.gl_pathv[i]);

		if (attribute(exam, address, "class") >> 16 != CLASS_NETWORK)
			continue;
		list_nic(exam, address);
		any_ready |= is_bound_to(exam, address, "vfio-pci") ||
			     device_is_bifurcated(address, exam->sysfs);
	}
	if (!any_ready)
		report(exam, VERDICT_ADVICE, "nic",
		       "no PCI NIC is ready for DPDK; give it one with `shardns-setup-host NIC`");
	if (groups.gl_pathc)
		report(exam, VERDICT_OK, "iommu", "on, with %zu groups", groups.gl_pathc);
	else
		report(exam, VERDICT_ADVICE, "iommu", "off; " ENABLE_IOMMU);
	globfree(&all);
	globfree(&groups);
}
