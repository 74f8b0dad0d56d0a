#include "dataplane/port_setup.h"

#include <sys/epoll.h>

#include "base/log.h"
#include "dataplane/eal.h"
#include "dataplane/ethtool.h"
#include "dataplane/mbuf.h"
#include "dataplane/mempool.h"
#include "dataplane/offload.h"

#define RX_DESCRIPTORS 2048
#define TX_DESCRIPTORS 1024

static bool is_hardware(const struct port *port)
{
	return device_parts(port->device)->kind == DEVICE_PCI;
}

static const char *probe_advice(enum device_kind kind)
{
	switch (kind) {
	case DEVICE_PCI:
		return "check that it is a NIC with a DPDK driver, that no other process has it, "
		       "and that hugepages and the IOMMU are on";
	case DEVICE_BOND:
		return "check its arguments, and that DPDK's bonding driver is installed";
	case DEVICE_AF_XDP:
		return "check its arguments, and that `ethtool -l` shows enough queues";
	case DEVICE_OTHER:
		return "-dev takes a PCI address or a driver with its arguments, such as "
		       "net_af_xdp0,iface=eth1";
	default:
		return "check its arguments";
	}
}

static int find_ethdev(const struct device *device, uint16_t *ethdev, const char **driver,
		       struct error *error)
{
	struct rte_eth_dev_info info;
	uint16_t id;

	RTE_ETH_FOREACH_DEV(id) {
		if (rte_eth_dev_info_get(id, &info) == 0 &&
		    strcmp(rte_dev_name(info.device), device->name) == 0) {
			*ethdev = id;
			*driver = info.driver_name;
			return 0;
		}
	}
	return eal_error(error, -ENODEV, "DPDK cannot open the device %s; %s", device->name,
			 probe_advice(device->kind));
}

/*
 * This driver announces a link interrupt that it does not route under MSI-X, so a bond would never
 * fail over. The bond polls a member that announces none.
 */
static void disown_link_interrupt(uint16_t ethdev)
{
	struct rte_eth_dev_info info;

	if (rte_eth_dev_info_get(ethdev, &info) == 0)
		*(uint32_t *)info.dev_flags &= ~(uint32_t)RTE_ETH_DEV_INTR_LSC;
}

int port_setup_find(struct port *port, struct error *error)
{
	const struct device *device = port->device;
	const char *driver = "";
	uint16_t part = 0;

	VEC_FOREACH(member, &device->members) {
		if (find_ethdev(member, &part, &driver, error))
			return -ENODEV;
		VEC_PUSH(&port->parts, part);
		if (strcmp(driver, "net_e1000_em") == 0)
			disown_link_interrupt(part);
	}
	/* PCI devices were probed when DPDK started. */
	if (device->kind != DEVICE_PCI) {
		eal_forget_complaints();
		rte_dev_probe(device->arguments);
	}
	if (find_ethdev(device, &port->ethdev, &port->driver, error))
		return -ENODEV;
	port->has_ethdev = true;
	if (device->kind != DEVICE_BOND) {
		VEC_PUSH(&port->parts, port->ethdev);
		return 0;
	}
	/* A bond takes its members, and with them its capabilities, when first configured. */
	if (rte_eth_dev_configure(port->ethdev, 1, 1, &(struct rte_eth_conf){ 0 }))
		return eal_error(error, -EINVAL, "cannot make the bond %s", device->name);
	return 0;
}

static int read_info(const struct port *port, struct rte_eth_dev_info *info, struct error *error)
{
	if (rte_eth_dev_info_get(port->ethdev, info))
		return eal_error(error, -EIO, "%s has stopped answering", port->device->name);
	return 0;
}

static int configure(struct port *port, const struct rte_eth_dev_info *info, bool interrupts,
		     struct error *error)
{
	uint16_t queues = port->queue_count;
	unsigned most_queues = MIN(info->max_rx_queues, info->max_tx_queues);
	struct rte_eth_conf conf = {
		.rxmode.mtu = port->mtu,
		.intr_conf = { .rxq = interrupts,
			       .rmv = !!(*info->dev_flags & RTE_ETH_DEV_INTR_RMV) },
	};
	uint64_t hashed =
		info->flow_type_rss_offloads & (RTE_ETH_RSS_IP | RTE_ETH_RSS_UDP | RTE_ETH_RSS_TCP);

	if (queues > most_queues)
		return error_set(error, -ERANGE, "%s has at most %u queues; lower -queues",
				 port->device->name, most_queues);
	if (queues > 1 && hashed) {
		conf.rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
		conf.rx_adv_conf.rss_conf.rss_hf = hashed;
	}
	/* Then asking for a bond's link does not reach a member while the bond is polling it. */
	conf.intr_conf.lsc = port->device->kind == DEVICE_BOND;
	if (port->config->vlan)
		conf.rxmode.offloads |= info->rx_offload_capa & RTE_ETH_RX_OFFLOAD_VLAN_FILTER;
	offload_choose(port, info, &conf);
	port->features = (struct port_features){
		.rss = conf.rxmode.mq_mode == RTE_ETH_MQ_RX_RSS,
		.rx_checksums = conf.rxmode.offloads & RTE_ETH_RX_OFFLOAD_CHECKSUM,
		.fast_free = conf.txmode.offloads & RTE_ETH_TX_OFFLOAD_MBUF_FAST_FREE,
		.tx_checksums = conf.txmode.offloads & RTE_ETH_TX_OFFLOAD_UDP_CKSUM
					? PORT_IP4 | PORT_IP6
					: 0,
	};

	int result = rte_eth_dev_configure(port->ethdev, queues, queues, &conf);

	if (result)
		return eal_error(error, result, "%s refuses -queues %u with -mtu %u; lower them",
				 port->device->name, queues, port->mtu);
	/* A driver that works through the kernel's, as mlx5 does, sets the MTU only here. */
	if (port->device->kind == DEVICE_PCI)
		result = rte_eth_dev_set_mtu(port->ethdev, (uint16_t)port->mtu);
	if (result && result != -ENOTSUP)
		log_warn("port %s: cannot set the device's MTU to %u: %s", port->name, port->mtu,
			 rte_strerror(-result));
	return 0;
}

static struct rte_mempool *create_mempool(const struct port *port, unsigned queue, int node)
{
	bool copied =
		port->device->kind == DEVICE_MEMIF || port->device->kind == DEVICE_AF_PACKET ||
		(port->device->kind == DEVICE_AF_XDP && ethtool_is_veth(port->device->interface));
	char name[RTE_MEMPOOL_NAMESIZE];

	snprintf(name, sizeof(name), "mempool_%u_%u", port->ethdev, queue);
	return mempool_create(name, port->plan->memory.buffers[port->config->id],
			      mbuf_buffer_size(port->mtu), node, copied);
}

static int set_up_queue(struct port *port, const struct rte_eth_dev_info *info, uint16_t queue,
			struct error *error)
{
	uint16_t rx_size = RX_DESCRIPTORS, tx_size = TX_DESCRIPTORS;
	unsigned node = port->plan->memory.nodes[port->config->id][queue];
	struct rte_eth_rxconf rx = info->default_rxconf;

	if (!port->mempools[queue])
		port->mempools[queue] = create_mempool(port, queue, (int)node);
	if (!port->mempools[queue])
		return eal_error(error, -ENOMEM,
				 "no memory for packet buffers; reserve more hugepages on NUMA "
				 "node %u, or lower -queues",
				 node);

	/* One overloaded queue must not hold up the others. */
	rx.rx_drop_en |= port->features.rss;
	int result = 0;

	/* A bond's own limits are not always those of its members. */
	VEC_FOREACH(part, &port->parts)
		result = result ?: rte_eth_dev_adjust_nb_rx_tx_desc(*part, &rx_size, &tx_size);
	port->features.rx_descriptors = rx_size;
	port->features.tx_descriptors = tx_size;
	if (!result)
		result = rte_eth_rx_queue_setup(port->ethdev, queue, rx_size, node, &rx,
						port->mempools[queue]);
	if (!result)
		result = rte_eth_tx_queue_setup(port->ethdev, queue, tx_size, node, NULL);
	if (result)
		return eal_error(
			error, result,
			"cannot set up queue %u of %s; check that no other program uses it%s",
			queue, port->device->name,
			port->device->kind == DEVICE_AF_XDP
				? ", and that its driver has XDP (if not, use net_af_packet)"
				: "");
	return 0;
}

/** How many queues the device's RSS table leads to; all, if it does not tell. */
static unsigned queues_reached(const struct port *port, uint16_t table_size)
{
	size_t group_count = howmany(table_size, RTE_ETH_RETA_GROUP_SIZE);
	struct rte_eth_rss_reta_entry64 *groups = xcalloc(group_count + 1, sizeof(*groups));
	unsigned reached = port->queue_count;

	for (size_t i = 0; i < group_count; i++)
		groups[i].mask = UINT64_MAX;
	if (table_size && rte_eth_dev_rss_reta_query(port->ethdev, groups, table_size) == 0) {
		reached = 0;
		for (unsigned i = 0; i < table_size; i++)
			reached = MAX(reached, groups[i / RTE_ETH_RETA_GROUP_SIZE]
							       .reta[i % RTE_ETH_RETA_GROUP_SIZE] +
						       1U);
	}
	free(groups);
	return reached;
}

/* A NIC may offer more queues than it spreads clients over, and ice in safe mode has no RSS. */
static void warn_of_idle_queues(const struct port *port, const struct rte_eth_dev_info *info)
{
	/* A virtio NIC's host spreads them. */
	if (!is_hardware(port) || (!port->features.rss && offload_has_driver(port, "net_virtio")))
		return;
	unsigned reached = port->features.rss ? queues_reached(port, info->reta_size) : 1;

	if (reached < port->queue_count)
		log_warn("port %s: the device spreads clients over only %u of its %u queues; lower "
			 "-queues",
			 port->name, reached, port->queue_count);
}

static bool watch_interrupts(struct port *port)
{
	while (port->interrupt_fds.count < port->queue_count)
		VEC_PUSH(&port->interrupt_fds, epoll_create1(EPOLL_CLOEXEC));
	for (uint16_t queue = 0; queue < port->queue_count; queue++) {
		if (port->interrupt_fds.items[queue] < 0 ||
		    rte_eth_dev_rx_intr_ctl_q(port->ethdev, queue, port->interrupt_fds.items[queue],
					      RTE_INTR_EVENT_ADD, NULL))
			return false;
		rte_eth_dev_rx_intr_disable(port->ethdev, queue);
	}
	return true;
}

static int start_with(struct port *port, bool interrupts, struct error *error)
{
	struct rte_eth_dev_info info;
	/* Some limits follow from the configuration, so they are read again after it. */
	int result = read_info(port, &info, error) ?: configure(port, &info, interrupts, error) ?:
			     read_info(port, &info, error);

	for (uint16_t queue = 0; !result && queue < port->queue_count; queue++)
		result = set_up_queue(port, &info, queue, error);
	if (result)
		return result;
	result = rte_eth_dev_start(port->ethdev);
	if (result)
		return eal_error(error, result, "cannot start %s: %s", port->device->name,
				 rte_strerror(-result));
	port->features.rx_interrupts = interrupts && watch_interrupts(port);
	return 0;
}

/* Neighbour discovery is multicast. */
static bool pass_multicast(uint16_t ethdev, bool at_any_price)
{
	eal_expect_complaints(true);
	bool passes = rte_eth_allmulticast_enable(ethdev) == 0 ||
		      (at_any_price && rte_eth_promiscuous_enable(ethdev) == 0);

	eal_expect_complaints(false);
	return passes;
}

static int open_filters(const struct port *port, const struct rte_eth_dev_info *info,
			struct error *error)
{
	uint16_t vlan = (uint16_t)port->config->vlan;

	/* Virtual devices mostly have no filter to open, but a bond filters for itself. */
	if (!pass_multicast(port->ethdev, is_hardware(port) || port->device->members.count) &&
	    is_hardware(port))
		log_warn(
			"port %s: the device refuses multicast, so IPv6 neighbours may not find it",
			port->name);
	/* An active-backup bond opens only the member that is active now. */
	for (size_t i = 0; i < port->device->members.count; i++)
		pass_multicast(port->parts.items[i], true);
	/* Virtual functions and virtio drop tagged frames until they are told of the VLAN. */
	if (vlan && info->rx_offload_capa & RTE_ETH_RX_OFFLOAD_VLAN_FILTER &&
	    rte_eth_dev_vlan_filter(port->ethdev, vlan, 1))
		return eal_error(error, -EIO,
				 "%s refuses VLAN %u; if its host tags the frames, leave out -vlan",
				 port->device->name, vlan);
	return 0;
}

static bool may_have_interrupts(const struct port *port)
{
	return !port->plan->config->poll_spin &&
	       (port->device->kind == DEVICE_PCI || port->device->kind == DEVICE_OTHER);
}

int port_setup_start(struct port *port, struct error *error)
{
	struct rte_eth_dev_info info;
	struct rte_ether_addr mac;
	int result = -ENOTSUP;

	/* No capability tells whether there are enough interrupts: the driver refuses if not. */
	if (may_have_interrupts(port)) {
		eal_expect_complaints(true);
		result = start_with(port, true, error);
		eal_expect_complaints(false);
	}
	if (result) {
		eal_forget_complaints();
		result = start_with(port, false, error);
	}
	result = result ?: read_info(port, &info, error) ?: open_filters(port, &info, error);
	if (result)
		return result;
	if (rte_eth_macaddr_get(port->ethdev, &mac))
		return eal_error(error, -EIO, "%s has no MAC address", port->device->name);
	memcpy(port->mac, mac.addr_bytes, ETH_ALEN);
	/* The partner sends to any member, but the bond does not give its MAC to one that is late.
	 */
	for (size_t i = 0; port->device->speaks_lacp && i < port->parts.count; i++)
		if (rte_eth_dev_default_mac_addr_set(port->parts.items[i], &mac))
			rte_eth_promiscuous_enable(port->parts.items[i]);
	if (port->features.tx_checksums)
		port->features.tx_checksums = offload_test_families(port);
	warn_of_idle_queues(port, &info);
	return 0;
}

/*
 * The drivers on kernel sockets cannot set a queue up twice. virtio sets its device up anew only
 * when it is asked for interrupts, and otherwise waits for ever for one that was reset.
 */
bool port_setup_can_restart(const struct port *port)
{
	return !device_parts(port->device)->interface &&
	       (port->features.rx_interrupts || !offload_has_driver(port, "net_virtio"));
}

int port_setup_restart(struct port *port, struct error *error)
{
	for (uint16_t queue = 0; port->features.rx_interrupts && queue < port->queue_count; queue++)
		rte_eth_dev_rx_intr_ctl_q(port->ethdev, queue, port->interrupt_fds.items[queue],
					  RTE_INTR_EVENT_DEL, NULL);
	port->features.rx_interrupts = false;
	eal_forget_complaints();
	rte_eth_dev_stop(port->ethdev);
	VEC_FOREACH(part, &port->parts) {
		int result = rte_eth_dev_reset(*part);

		if (result && result != -ENOTSUP)
			return eal_error(error, result, "cannot reset %s: %s", port->device->name,
					 rte_strerror(-result));
	}
	return port_setup_start(port, error);
}
