#include "dataplane/device.h"

#include <stdio.h>

#include <rte_pci.h>
#include <rte_version.h>

#include "base/alloc.h"
#include "base/strbuf.h"

/* The driver's 512 frames overflow while a worker sleeps or is preempted. */
#define AF_PACKET_FRAMES 2048

#if RTE_VERSION >= RTE_VERSION_NUM(23, 11, 0, 0)
#define BOND_MEMBER_KEY "member"
#else
#define BOND_MEMBER_KEY "slave"
#endif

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

/** @return Whether @p text is a device on a kernel interface. If so, sets what it says of that. */
static bool note_interface(struct device *device, const char *text)
{
	const char *interface = find_value(text, "iface");

	if (!starts_with(text, "net_af_packet") && !starts_with(text, "net_af_xdp"))
		return false;
	device->kind = starts_with(text, "net_af_xdp") ? DEVICE_AF_XDP : DEVICE_AF_PACKET;
	device->interface = interface ? xstrndup(interface, strcspn(interface, ",")) : NULL;
	return true;
}

static int complete_kernel_device(struct device *device, unsigned queues, struct error *error)
{
	const char *queues_key = device->kind == DEVICE_AF_XDP ? "queue_count" : "qpairs";
	const char *given = find_value(device->arguments, queues_key);

	if (!device->interface)
		return error_set(error, -EINVAL, "%s needs an interface, as in -dev %s,iface=eth1",
				 device->name, device->name);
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

/** Sets the name from the start of @p text, and the kind if it is a PCI address. */
static struct device name_device(const char *text)
{
	struct device device = { .kind = DEVICE_OTHER, .name = xstrndup(text, strcspn(text, ",")) };
	struct rte_pci_addr address;

	if (rte_pci_addr_parse(device.name, &address) == 0) {
		device.kind = DEVICE_PCI;
		free(device.name);
		device.name = xasprintf(PCI_PRI_FMT, address.domain, address.bus, address.devid,
					address.function);
	}
	return device;
}

static int add_member(struct device *bond, const char *text, struct error *error)
{
	struct device member = name_device(text);
	bool is_repeated = device_shared(bond, &member);

	member.arguments = xstrdup(member.name);
	VEC_PUSH(&bond->members, member);
	if (is_repeated)
		return error_set(error, -EINVAL, "the member %s is given twice", member.name);
	if (bond->members.count > DEVICE_MEMBERS_MAX)
		return error_set(error, -ERANGE, "a bond has at most %d members",
				 DEVICE_MEMBERS_MAX);
	if (member.kind != DEVICE_PCI && if_nametoindex(member.name))
		return error_set(error, -EINVAL,
				 "%s is a kernel interface; a member is given by its PCI address, "
				 "which `shardns doctor` lists",
				 member.name);
	return 0;
}

/** Appends one of a bond's arguments in the words of this DPDK. */
static int translate_bond_argument(struct device *bond, const char *argument, struct strbuf *out,
				   struct error *error)
{
	if (starts_with(argument, "member=") || starts_with(argument, "slave=")) {
		int result = add_member(bond, strchr(argument, '=') + 1, error);

		strbuf_printf(out, "," BOND_MEMBER_KEY "=%s",
			      bond->members.items[bond->members.count - 1].name);
		return result;
	}
	if (strcmp(argument, "mode=active-backup") == 0)
		argument = "mode=1";
	else if (strcmp(argument, "mode=lacp") == 0)
		argument = "mode=4";
	bond->is_active_backup |= strcmp(argument, "mode=1") == 0;
	bond->speaks_lacp |= strcmp(argument, "mode=4") == 0;
	strbuf_printf(out, ",%s", argument);
	return 0;
}

static int complete_bond(struct device *bond, struct error *error)
{
	struct strbuf arguments = { 0 };
	char *rest = bond->arguments;
	int result = 0;

	strbuf_add_text(&arguments, strsep(&rest, ","));
	while (rest && !result)
		result = translate_bond_argument(bond, strsep(&rest, ","), &arguments, error);
	/* Most clients are behind one router, so hashing MACs would fill one member. */
	if (bond->speaks_lacp && !find_value(arguments.data, "xmit_policy"))
		strbuf_add_text(&arguments, ",xmit_policy=l34");
	free(bond->arguments);
	bond->arguments = arguments.data;

	const char *mode = find_value(bond->arguments, "mode");

	if (!result && (!mode || strspn(mode, "0123456") != 1 || !bond->members.count))
		return error_set(
			error, -EINVAL,
			"a bond needs mode=lacp or mode=active-backup and its members, as in "
			"-dev %s,mode=lacp,member=0000:3b:00.0,member=0000:3b:00.1",
			bond->name);
	return result;
}

int device_parse(struct device *device, const char *text, unsigned queues, struct error *error)
{
	*device = name_device(text);
	device->arguments = xasprintf("%s%s", device->name, text + strcspn(text, ","));
	if (note_interface(device, text))
		return complete_kernel_device(device, queues, error);
	if (starts_with(text, "net_bonding")) {
		device->kind = DEVICE_BOND;
		return complete_bond(device, error);
	}
	if (starts_with(text, "net_memif"))
		device->kind = DEVICE_MEMIF;
	else if (!starts_with(text, "net_") && if_nametoindex(device->name))
		return error_set(error, -EINVAL,
				 "%s is a kernel interface; write -dev net_af_xdp0,iface=%s, or "
				 "bind the NIC to vfio-pci and give its PCI address",
				 device->name, device->name);
	return 0;
}

static bool names(const char *text, const struct device *device)
{
	return starts_with(text, device->name) && strcspn(text, ",") == strlen(device->name);
}

/** The description of @p device among DPDK's arguments, or NULL. */
static const char *find_made(const struct device *device, const char *const *words, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		const char *text =
			words[i] + (starts_with(words[i], "--vdev=") ? strlen("--vdev=") : 0);

		if (names(text, device))
			return text;
	}
	return NULL;
}

int device_find_members(struct device *device, const char *const *dpdk_words, size_t count,
			struct error *error)
{
	VEC_FOREACH(member, &device->members) {
		const char *text = find_made(member, dpdk_words, count);

		if (member->kind == DEVICE_PCI)
			continue;
		if (!text)
			return error_set(error, -ENODEV,
					 "the member %s is neither a PCI address, such as "
					 "0000:3b:00.0, nor a device that `dpdk-args --vdev` makes",
					 member->name);
		note_interface(member, text);
	}
	return 0;
}

const struct device *device_primary(const struct device *device)
{
	const char *primary = find_value(device->arguments, "primary");

	VEC_FOREACH(member, &device->members)
		if (primary && names(primary, member))
			return member;
	return device_parts(device);
}

int device_replace_xdp(struct device *device, unsigned queues, struct error *error)
{
	char *text = xasprintf("net_af_packet_%s,iface=%s", device->interface, device->interface);

	struct device xdp = *device;
	int result = device_parse(device, text, queues, error);

	device_deinit(&xdp);
	device->replaces_xdp = true;
	free(text);
	return result;
}

void device_deinit(struct device *device)
{
	VEC_FOREACH(member, &device->members)
		device_deinit(member);
	VEC_FREE(&device->members);
	free(device->name);
	free(device->arguments);
	free(device->interface);
}

const char *device_shared(const struct device *a, const struct device *b)
{
	DEVICE_FOREACH_PART(one, a)
		DEVICE_FOREACH_PART(other, b)
			if (strcmp(one->name, other->name) == 0)
				return one->name;
	return strcmp(a->name, b->name) == 0 ? a->name : NULL;
}

const char *device_shared_interface(const struct device *a, const struct device *b)
{
	DEVICE_FOREACH_PART(one, a)
		DEVICE_FOREACH_PART(other, b)
			if (one != other && one->interface && other->interface &&
			    strcmp(one->interface, other->interface) == 0)
				return one->interface;
	return NULL;
}

long device_node(const struct device *device, const char *sysfs)
{
	if (!device->interface)
		return sysfs_number("%s/bus/pci/devices/%s/numa_node", sysfs, device->name);
	/* A virtio interface is one level below its PCI device. */
	return MAX(sysfs_number("%s/class/net/%s/device/numa_node", sysfs, device->interface),
		   sysfs_number("%s/class/net/%s/device/../numa_node", sysfs, device->interface));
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

static bool is_bound_to(const char *address, const char *sysfs, const char *driver)
{
	return strcmp(device_pci_driver(address, sysfs).text, driver) == 0;
}

static bool is_bound_to_uio(const char *address, const char *sysfs)
{
	return is_bound_to(address, sysfs, "uio_pci_generic") ||
	       is_bound_to(address, sysfs, "igb_uio");
}

bool device_is_bifurcated(const char *address, const char *sysfs)
{
	return is_bound_to(address, sysfs, "mlx5_core") || is_bound_to(address, sysfs, "mlx4_core");
}

bool device_lacks_iommu(const char *address, const char *sysfs)
{
	struct sysfs_name kind =
		sysfs_word("%s/bus/pci/devices/%s/iommu_group/name", sysfs, address);

	return strcmp(kind.text, "vfio-noiommu") == 0 || is_bound_to_uio(address, sysfs);
}

int device_check_pci(const struct device *device, const char *sysfs, struct error *error)
{
	if (!sysfs_exists("%s/bus/pci/devices/%s", sysfs, device->name))
		return error_set(
			error, -ENODEV,
			"no such device: there is no PCI device %s; `shardns doctor` lists "
			"the NICs",
			device->name);
	if (is_bound_to(device->name, sysfs, "vfio-pci") || is_bound_to_uio(device->name, sysfs) ||
	    device_is_bifurcated(device->name, sysfs))
		return 0;
	return error_set(error, -EBUSY,
			 "PCI device %s is bound to %s; hand it to DPDK with "
			 "`shardns-setup-host %s`",
			 device->name, device_pci_driver(device->name, sysfs).text, device->name);
}
