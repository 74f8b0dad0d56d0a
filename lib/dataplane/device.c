#include "dataplane/device.h"

#include <limits.h>
#include <stdio.h>
#include <unistd.h>

#include <rte_pci.h>

#include "base/alloc.h"
#include "base/text_file.h"
#include "dataplane/cpu_plan.h"

/* The driver's 512 frames overflow while a worker sleeps or is preempted. */
#define AF_PACKET_FRAMES 2048
#define SYSFS_FILE_MAX 65536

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

int device_check_pci(const struct device *device, const char *sysfs, struct error *error)
{
	/* Mellanox NICs keep their kernel driver. */
	static const char *const usable[] = { "vfio-pci", "uio_pci_generic", "igb_uio", "mlx5_core",
					      "mlx4_core" };
	char path[PATH_MAX], target[PATH_MAX] = "";

	snprintf(path, sizeof(path), "%s/bus/pci/devices/%s", sysfs, device->name);
	if (access(path, F_OK))
		return error_set(error, -ENODEV,
				 "no such device: there is no PCI device %s; `lspci -D` lists them",
				 device->name);
	snprintf(path, sizeof(path), "%s/bus/pci/devices/%s/driver", sysfs, device->name);
	const char *driver =
		readlink(path, target, sizeof(target) - 1) > 0 ? basename(target) : "no driver";

	for (size_t i = 0; i < ARRAY_SIZE(usable); i++)
		if (strcmp(driver, usable[i]) == 0)
			return 0;
	return error_set(error, -EBUSY,
			 "PCI device %s is bound to %s; hand it to DPDK with "
			 "`dpdk-devbind.py --bind=vfio-pci %s`",
			 device->name, driver, device->name);
}

void device_near_cpus(const struct device *device, const char *sysfs, cpu_set_t *cpus)
{
	struct strbuf list = { 0 };
	struct error unknown;
	char path[PATH_MAX];

	if (device->interface)
		snprintf(path, sizeof(path), "%s/class/net/%s/device/local_cpulist", sysfs,
			 device->interface);
	else
		snprintf(path, sizeof(path), "%s/bus/pci/devices/%s/local_cpulist", sysfs,
			 device->name);
	cpu_set_parse(file_read(path, SYSFS_FILE_MAX, &list, &unknown) ? "" : strbuf_text(&list),
		      cpus);
	strbuf_free(&list);
}
