#include "dataplane/device.h"

#include <stdio.h>

#include <rte_pci.h>

#include "base/alloc.h"

/* The driver's 512 frames overflow while a worker sleeps or is preempted. */
#define AF_PACKET_FRAMES 2048

static bool starts_with(const char *text, const char *start)
{
	return strncmp(text, start, strlen(start)) == 0;
}

/** What follows ",KEY=" in @p arguments, or NULL. */
static const char *find_value(const char *arguments, const char *key)
{
	for (const char *at = strchr(arguments, ','); at; at = strchr(at + 1, ','))
		if (starts_with(at + 1, key) && at[1 + strlen(key)] == '=')
			return at + 2 + strlen(key);
	return NULL;
}

static void add_default(struct device *device, const char *key, unsigned value)
{
	char *old = device->arguments;

	if (find_value(old, key))
		return;
	device->arguments = xasprintf("%s,%s=%u", old, key, value);
	free(old);
}

static int complete_kernel_device(struct device *device, unsigned queues, struct error *error)
{
	const char *queues_key = device->kind == DEVICE_AF_XDP ? "queue_count" : "qpairs";
	const char *given = find_value(device->arguments, queues_key);
	const char *interface = find_value(device->arguments, "iface");

	if (!interface)
		return error_set(error, -EINVAL, "%s needs an interface, as in -dev %s,iface=eth1",
				 device->name, device->name);
	device->interface = xstrndup(interface, strcspn(interface, ","));
	/* A queue without a worker would swallow its share of the queries. */
	if (given && strtoul(given, NULL, 10) != queues)
		return error_set(error, -EINVAL,
				 "%s= differs from -queues %u; leave it out, and set -queues alone",
				 queues_key, queues);
	add_default(device, queues_key, queues);
	if (device->kind == DEVICE_AF_PACKET)
		add_default(device, "framecnt", AF_PACKET_FRAMES);
	return 0;
}

int device_parse(struct device *device, const char *text, unsigned queues, struct error *error)
{
	size_t name_length = strcspn(text, ",");
	struct rte_pci_addr address;

	*device = (struct device){ .kind = DEVICE_OTHER, .name = xstrndup(text, name_length) };
	if (rte_pci_addr_parse(device->name, &address) == 0) {
		device->kind = DEVICE_PCI;
		free(device->name);
		device->name = xasprintf(PCI_PRI_FMT, address.domain, address.bus, address.devid,
					 address.function);
	} else if (starts_with(text, "net_af_packet")) {
		device->kind = DEVICE_AF_PACKET;
	} else if (starts_with(text, "net_af_xdp")) {
		device->kind = DEVICE_AF_XDP;
	} else if (starts_with(text, "net_memif")) {
		device->kind = DEVICE_MEMIF;
	} else if (!starts_with(text, "net_") && if_nametoindex(device->name)) {
		return error_set(error, -EINVAL,
				 "%s is a kernel interface; write -dev net_af_xdp0,iface=%s, or "
				 "bind the NIC to vfio-pci and give its PCI address",
				 device->name, device->name);
	}
	device->arguments = xasprintf("%s%s", device->name, text + name_length);
	if (device->kind == DEVICE_AF_PACKET || device->kind == DEVICE_AF_XDP)
		return complete_kernel_device(device, queues, error);
	return 0;
}

void device_deinit(struct device *device)
{
	free(device->name);
	free(device->arguments);
	free(device->interface);
}

struct sysfs_name device_directory(const struct device *device)
{
	struct sysfs_name directory;

	if (device->interface)
		snprintf(directory.text, sizeof(directory.text), "class/net/%s/device",
			 device->interface);
	else
		snprintf(directory.text, sizeof(directory.text), "bus/pci/devices/%s",
			 device->name);
	return directory;
}

struct sysfs_name device_pci_driver(const char *address, const char *sysfs)
{
	struct sysfs_name driver = sysfs_link("%s/bus/pci/devices/%s/driver", sysfs, address);

	return driver.text[0] ? driver : (struct sysfs_name){ "no driver" };
}

struct sysfs_name device_pci_interface(const char *address, const char *sysfs)
{
	glob_t found = sysfs_find("%s/bus/pci/devices/%s/net/*", sysfs, address);
	struct sysfs_name name = { "" };

	if (!found.gl_pathc)
		found = sysfs_find("%s/bus/pci/devices/%s/virtio*/net/*", sysfs, address);
	if (found.gl_pathc)
		snprintf(name.text, sizeof(name.text), "%s", basename(found.gl_pathv[0]));
	globfree(&found);
	return name;
}

int device_check_pci(const struct device *device, const char *sysfs, struct error *error)
{
	/* Mellanox NICs keep their kernel driver. */
	static const char *const usable[] = { "vfio-pci", "uio_pci_generic", "igb_uio", "mlx5_core",
					      "mlx4_core" };
	struct sysfs_name driver = device_pci_driver(device->name, sysfs);

	if (!sysfs_exists("%s/%s", sysfs, device_directory(device).text))
		return error_set(
			error, -ENODEV,
			"no such device: there is no PCI device %s; `shardns doctor` lists "
			"the NICs",
			device->name);
	for (size_t i = 0; i < ARRAY_SIZE(usable); i++)
		if (strcmp(driver.text, usable[i]) == 0)
			return 0;
	return error_set(error, -EBUSY,
			 "PCI device %s is bound to %s; hand it to DPDK with "
			 "`shardns-setup-host %s`",
			 device->name, driver.text, device->name);
}

void device_near_cpus(const struct device *device, const char *sysfs, cpu_set_t *cpus)
{
	*cpus = sysfs_cpus("%s/%s/local_cpulist", sysfs, device_directory(device).text);
}
