/* What a port's -dev means, and what the system knows of that device before DPDK starts. */
#pragma once

#include <net/if.h>
#include <sched.h>

#include "base/error.h"
#include "dataplane/sysfs.h"

enum device_kind {
	DEVICE_PCI,
	DEVICE_AF_PACKET,
	DEVICE_AF_XDP,
	DEVICE_MEMIF,
	DEVICE_OTHER,
};

struct device {
	enum device_kind kind;
	char *name;      /**< As DPDK knows it: "0000:03:00.0", "net_af_xdp0". */
	char *arguments; /**< For DPDK: the name, what was written, and our defaults. */
	char *interface; /**< The kernel's, under net_af_packet and net_af_xdp; otherwise NULL. */
};

/** Release @p device whatever the outcome. */
int device_parse(struct device *device, const char *text, unsigned queues, struct error *error);
void device_deinit(struct device *device);

/** Where its hardware is, if it has any, relative to /sys. */
struct sysfs_name device_directory(const struct device *device);
/** The kernel's driver for a PCI address, or "no driver". */
struct sysfs_name device_pci_driver(const char *address, const char *sysfs);
/** The kernel's interface for a PCI address, or "". */
struct sysfs_name device_pci_interface(const char *address, const char *sysfs);

/** Whether a PCI device is there and ready for DPDK. @param sysfs  "/sys" outside tests. */
int device_check_pci(const struct device *device, const char *sysfs, struct error *error);

/** The CPUs of the device's NUMA node; none if that is unknown. */
void device_near_cpus(const struct device *device, const char *sysfs, cpu_set_t *cpus);
