/* What a port's -dev means, and what the system knows of that device before DPDK starts. */
#pragma once

#include <net/if.h>
#include <sched.h>

#include "base/error.h"
#include "base/vec.h"
#include "dataplane/sysfs.h"

#define DEVICE_MEMBERS_MAX 8

enum device_kind {
	DEVICE_PCI,
	DEVICE_AF_PACKET,
	DEVICE_AF_XDP,
	DEVICE_MEMIF,
	DEVICE_BOND,
	DEVICE_OTHER,
};

struct device {
	enum device_kind kind;
	char *name;      /**< As DPDK knows it: "0000:03:00.0", "net_af_xdp0". */
	char *arguments; /**< For DPDK: the name, what was written, and our defaults. */
	char *interface; /**< The kernel's, under net_af_packet and net_af_xdp; otherwise NULL. */
	VEC(struct device) members; /**< Of a bond: PCI devices, or those that dpdk-args makes. */
	bool speaks_lacp, is_active_backup;
	bool replaces_xdp; /**< The configuration says net_af_xdp. */
};

/** A device's parts are what carries its frames: a bond's members, or else the device itself. */
static inline const struct device *device_parts(const struct device *device)
{
	return device->members.count ? device->members.items : device;
}

static inline size_t device_part_count(const struct device *device)
{
	return MAX(device->members.count, 1);
}

#define DEVICE_FOREACH_PART(part, whole)                                                           \
	for (const struct device *part = device_parts(whole);                                      \
	     part < device_parts(whole) + device_part_count(whole); part++)

/** Release @p device whatever the outcome. */
int device_parse(struct device *device, const char *text, unsigned queues, struct error *error);
/** Completes those members of a bond that the @p count words of dpdk-args make. */
int device_find_members(struct device *device, const char *const *dpdk_words, size_t count,
			struct error *error);
/** The part that an active-backup bond begins with. Of any other device, its first. */
const struct device *device_primary(const struct device *device);
/** Makes a net_af_xdp device a net_af_packet one on the same interface. */
int device_replace_xdp(struct device *device, unsigned queues, struct error *error);
void device_deinit(struct device *device);

/** The name of a device or part that both have, or NULL. */
const char *device_shared(const struct device *a, const struct device *b);
/** A kernel interface beneath two different parts of @p a and @p b, which may be one; or NULL. */
const char *device_shared_interface(const struct device *a, const struct device *b);

/** The NUMA node of its hardware; -1 if it has none. */
long device_node(const struct device *device, const char *sysfs);
/** The kernel's driver for a PCI address, or "no driver". */
struct sysfs_name device_pci_driver(const char *address, const char *sysfs);
/** The kernel's interface for a PCI address, or "". */
struct sysfs_name device_pci_interface(const char *address, const char *sysfs);

/** Whether a PCI device is there and ready for DPDK. @param sysfs  "/sys" outside tests. */
int device_check_pci(const struct device *device, const char *sysfs, struct error *error);
/** Whether a PCI device is a Mellanox NIC, which DPDK reaches through the kernel's driver. */
bool device_is_bifurcated(const char *address, const char *sysfs);
/** Whether a PCI device is bound so that it sees physical addresses. */
bool device_lacks_iommu(const char *address, const char *sysfs);
