#include "dataplane/port.h"

#include <unistd.h>

#include "base/log.h"
#include "dataplane/eal.h"
#include "dataplane/ethdev.h"
#include "dataplane/port_setup.h"

static size_t index_of(const struct port *port, const struct device *part)
{
	return (size_t)(part - device_parts(port->device));
}

static int check_pci(const struct device *part, struct host_link *link, struct error *error)
{
	struct sysfs_name interface = device_pci_interface(part->name, "/sys");
	int result = device_check_pci(part, "/sys", error);

	/* A Mellanox NIC keeps its kernel interface, which gets no unicast once DPDK starts. */
	return result || !interface.text[0] ? result : host_link_note(link, interface.text, error);
}

int port_prepare(struct port *port, const struct plan *plan, unsigned index, unsigned tap_queues,
		 struct error *error)
{
	const struct config_port *config = &plan->config->ports.items[index];
	const struct device *device = &plan->devices[index];
	int result = 0;

	*port = (struct port){
		.name = config->name,
		.config = config,
		.plan = plan,
		.device = device,
		.queue_count = config->queues,
		.mtu = config->mtu,
		.lock = PTHREAD_MUTEX_INITIALIZER,
		.link_up = !device->speaks_lacp,
	};
	DEVICE_FOREACH_PART(part, device)
		if (!result && part->kind == DEVICE_PCI)
			result = check_pci(part, &port->host_links[index_of(port, part)], error);
	if (!result)
		result = tap_open(&port->tap, config->name, tap_queues, error);
	DEVICE_FOREACH_PART(part, device)
		if (!result && part->interface)
			result = host_link_take(&port->host_links[index_of(port, part)], part,
						config->vlan, error);
	if (!result && device->kind == DEVICE_BOND && !device->speaks_lacp &&
	    device_primary(device)->interface)
		log_warn(
			"port %s: DPDK cannot see the link of %s, so this bond will not fail over; use mode=lacp, or PCI devices",
			port->name, device_primary(device)->interface);
	return result;
}

static int fit_mtu(struct port *port, struct error *error)
{
	unsigned limit = port->host_links[0].mtu;

	if (port->device->interface && port->mtu > limit) {
		log_notice("port %s: using the MTU of %s, %u", port->name, port->device->interface,
			   limit);
		port->mtu = limit;
	}
	if (port->mtu < FRAME_MTU_MIN)
		return error_set(error, -EINVAL,
				 "an MTU of %u is too small; raise it to %d or more", port->mtu,
				 FRAME_MTU_MIN);
	return 0;
}

static void warn_of_far_workers(const struct port *port)
{
	int node = port->plan->hardware[port->config->id].node;
	cpu_set_t near = machine_node_cpus(&port->plan->machine, node);
	cpu_set_t workers =
		cpu_set_of(port->plan->cpus.workers[port->config->id], port->queue_count);
	cpu_set_t far = cpu_set_without(&workers, &near);

	if (node < 0 || !CPU_COUNT(&far))
		return;
	char *list = cpu_set_format(&far);

	log_warn("port %s: CPUs %s are not on the device's NUMA node %d, which costs speed",
		 port->name, list, node);
	free(list);
}

int port_start(struct port *port, struct error *error)
{
	struct rx_sockets earlier;

	if (port->device->replaces_xdp)
		log_notice("port %s: using net_af_packet, as a veth hides VLAN tags from XDP",
			   port->name);
	rx_sockets_list(&earlier, NULL);
	int result = fit_mtu(port, error) ?: port_setup_find(port, error) ?:
			     port_setup_start(port, error);

	rx_sockets_list(&port->rx_sockets, &earlier);
	VEC_FREE(&earlier.fds);
	if (!port->device->interface || port->rx_sockets.fds.count != port->queue_count)
		VEC_FREE(&port->rx_sockets.fds);
	if (result)
		return result;
	warn_of_far_workers(port);
	frame_filter_init(&port->filter, port->config, port->mac, port->mtu);
	return tap_configure(&port->tap, port->config, port->mac, port->mtu, error);
}

void port_close(struct port *port)
{
	if (port->has_ethdev && !port->is_off_limits) {
		rte_eth_dev_stop(port->ethdev);
		rte_eth_dev_close(port->ethdev);
		VEC_FOREACH(part, &port->parts)
			if (*part != port->ethdev)
				rte_eth_dev_close(*part);
	}
	for (unsigned queue = 0; !port->is_off_limits && queue < port->queue_count; queue++)
		rte_mempool_free(port->mempools[queue]);
	VEC_FOREACH(fd, &port->interrupt_fds)
		close(*fd);
	VEC_FREE(&port->interrupt_fds);
	VEC_FREE(&port->rx_sockets.fds);
	VEC_FREE(&port->parts);
	for (size_t i = 0; i < ARRAY_SIZE(port->host_links); i++)
		host_link_release(&port->host_links[i]);
	tap_close(&port->tap);
}

void port_set_off_limits(struct port *port, bool off_limits)
{
	pthread_mutex_lock(&port->lock);
	port->is_off_limits = off_limits;
	pthread_mutex_unlock(&port->lock);
}

const char *port_find_loss(struct port *port)
{
	const struct device *device = port->device;
	bool has_part = false;

	if (!tap_exists(&port->tap))
		return "its TAP device was deleted";
	if (tap_was_set_down(&port->tap))
		return "its TAP device was set down, and lost its routes";
	DEVICE_FOREACH_PART(part, device)
		has_part |= !part->interface ||
			    host_link_exists(&port->host_links[index_of(port, part)]);
	if (!has_part)
		return "its interface is gone";
	if (device->kind == DEVICE_PCI && !sysfs_exists("/sys/bus/pci/devices/%s", device->name))
		return "its device is gone from the PCI bus";
	return NULL;
}

/* These drivers report a made-up link, so a bond leaves a dead one only if LACP tells it to. */
static bool has_running_interface(const struct port *port)
{
	DEVICE_FOREACH_PART(part, port->device)
		if ((!port->device->is_active_backup || part == device_primary(port->device)) &&
		    (!part->interface ||
		     host_link_is_running(&port->host_links[index_of(port, part)])))
			return true;
	return false;
}

/* Under the lock. */
static struct rte_eth_link read_link(const struct port *port)
{
	struct rte_eth_link link = { 0 };

	if (port->is_off_limits)
		return link;
	if (rte_eth_link_get_nowait(port->ethdev, &link))
		link.link_status = RTE_ETH_LINK_UP; /* A driver that cannot tell. */
	if (device_primary(port->device)->interface) {
		link.link_status = has_running_interface(port);
		link.link_speed = RTE_ETH_SPEED_NUM_UNKNOWN;
	}
	return link;
}

bool port_has_link(struct port *port)
{
	pthread_mutex_lock(&port->lock);
	bool up = read_link(port).link_status;

	pthread_mutex_unlock(&port->lock);
	return up;
}

static void describe_offloads(const struct port_features *features, char *text, size_t size)
{
	static const char *const tx[] = { "", ",tx-checksum-ipv4", ",tx-checksum-ipv6",
					  ",tx-checksum" };
	char all[80];

	snprintf(all, sizeof(all), "%s%s%s%s%s", features->rss ? ",rss" : "",
		 features->rx_checksums ? ",rx-checksum" : "", tx[features->tx_checksums],
		 features->fast_free ? ",fast-free" : "",
		 features->rx_interrupts ? ",rx-interrupts" : "");
	snprintf(text, size, "%s", all[0] ? all + 1 : "none");
}

/* Under the lock. */
static void read_status(const struct port *port, struct dataplane_port_status *status)
{
	struct rte_eth_link link = read_link(port);
	struct rte_eth_stats stats = { 0 };
	struct rte_ether_addr mac;

	rte_eth_stats_get(port->ethdev, &stats);
	*status = (struct dataplane_port_status){
		.name = port->name,
		.device = port->device->arguments,
		.driver = port->driver,
		.link_up = link.link_status,
		.speed_mbps = link.link_speed == RTE_ETH_SPEED_NUM_UNKNOWN ? 0 : link.link_speed,
		.queues = port->queue_count,
		.mtu = port->mtu,
		.vlan = port->filter.vlan,
		.numa_node = port->plan->hardware[port->config->id].node,
		.rx_packets = stats.ipackets,
		.rx_bytes = stats.ibytes,
		.tx_packets = stats.opackets,
		.tx_bytes = stats.obytes,
		.rx_missed = stats.imissed,
		.rx_no_mbuf = stats.rx_nombuf,
		.rx_errors = stats.ierrors,
		.tx_errors = stats.oerrors,
	};
	for (unsigned i = 0; i < port->queue_count; i++)
		status->mbufs_taken += rte_mempool_in_use_count(port->mempools[i]);
	memcpy(mac.addr_bytes, port->mac, ETH_ALEN);
	rte_ether_format_addr(status->mac, sizeof(status->mac), &mac);
	describe_offloads(&port->features, status->offloads, sizeof(status->offloads));
}

void port_status(struct port *port, struct dataplane_port_status *status)
{
	pthread_mutex_lock(&port->lock);
	if (!port->is_off_limits)
		read_status(port, &port->last_status);
	*status = port->last_status;
	pthread_mutex_unlock(&port->lock);
	status->fault = port->fault;
	status->faults = counter_get(&port->faults);
	status->link_up &= !status->fault;
}

static void visit_ethdev(uint16_t ethdev, const char *device, dataplane_xstat_fn *visit,
			 void *context)
{
	int count = rte_eth_xstats_get_names(ethdev, NULL, 0);

	if (count <= 0)
		return;
	struct rte_eth_xstat_name *names = xcalloc((size_t)count, sizeof(*names));
	struct rte_eth_xstat *values = xcalloc((size_t)count, sizeof(*values));

	if (rte_eth_xstats_get_names(ethdev, names, (unsigned)count) == count &&
	    rte_eth_xstats_get(ethdev, values, (unsigned)count) == count)
		for (int i = 0; i < count; i++)
			if (values[i].id < (uint64_t)count)
				visit(context, device, names[values[i].id].name, values[i].value);
	free(names);
	free(values);
}

void port_visit_xstats(struct port *port, dataplane_xstat_fn *visit, void *context)
{
	pthread_mutex_lock(&port->lock);
	for (size_t i = 0; !port->is_off_limits && i < port->parts.count; i++)
		visit_ethdev(port->parts.items[i], device_parts(port->device)[i].name, visit,
			     context);
	pthread_mutex_unlock(&port->lock);
}
