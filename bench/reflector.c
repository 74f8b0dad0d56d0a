/*
 * Sends each UDP frame back with its addresses and ports exchanged, which keeps the checksums
 * right. No server can do less, so its rate is the ceiling of the wire. With --drop-flood it
 * discards the queries of the generator's flood, which it knows by their ID.
 */
#include <signal.h>
#include <stdio.h>

#include "device.h"
#include "loadgen/frame.h"
#include "worker/worker.h"

static volatile sig_atomic_t stopping;

static void on_signal(UNUSED int number)
{
	stopping = 1;
}

/* Exchanges the field of @p size bytes at @p first with the one after it. */
static inline void exchange(uint8_t *first, size_t size)
{
	uint8_t saved[16];

	memcpy(saved, first, size);
	memcpy(first, first + size, size);
	memcpy(first + size, saved, size);
}

static inline bool reflect(uint8_t *frame)
{
	uint16_t type = load_be16(frame + offsetof(struct rte_ether_hdr, ether_type));
	uint8_t *ip = frame + RTE_ETHER_HDR_LEN;

	if (type == RTE_ETHER_TYPE_IPV4 &&
	    ip[offsetof(struct rte_ipv4_hdr, next_proto_id)] == IPPROTO_UDP) {
		exchange(ip + offsetof(struct rte_ipv4_hdr, src_addr), 4);
		exchange(ip + sizeof(struct rte_ipv4_hdr), 2);
	} else if (type == RTE_ETHER_TYPE_IPV6 &&
		   ip[offsetof(struct rte_ipv6_hdr, proto)] == IPPROTO_UDP) {
		exchange(ip + offsetof(struct rte_ipv6_hdr, src_addr), 16);
		exchange(ip + sizeof(struct rte_ipv6_hdr), 2);
	} else {
		return false;
	}
	exchange(frame, RTE_ETHER_ADDR_LEN);
	return true;
}

static bool is_flood(const uint8_t *frame)
{
	bool is_ip6 = load_be16(frame + offsetof(struct rte_ether_hdr, ether_type)) ==
		      RTE_ETHER_TYPE_IPV6;
	size_t ip_size = is_ip6 ? sizeof(struct rte_ipv6_hdr) : sizeof(struct rte_ipv4_hdr);

	return load_be16(frame + RTE_ETHER_HDR_LEN + ip_size + sizeof(struct rte_udp_hdr)) ==
	       FLOOD_ID;
}

static void reflect_burst(struct device *device, bool drops_flood)
{
	struct rte_mbuf *frames[WORKER_BURST];
	unsigned received = rte_eth_rx_burst(device->port, 0, frames, WORKER_BURST), kept = 0;

	for (unsigned i = 0; i < received; i++) {
		uint8_t *frame = rte_pktmbuf_mtod(frames[i], uint8_t *);

		if (!(drops_flood && is_flood(frame)) && reflect(frame))
			frames[kept++] = frames[i];
		else
			rte_pktmbuf_free(frames[i]);
	}
	if (kept > 0)
		device_send(device, 0, frames, kept);
}

int main(int argc, char **argv)
{
	char mac[RTE_ETHER_ADDR_FMT_SIZE];
	struct device device;
	struct error error;
	bool drops_flood = strcmp(argv[argc - 1], "--drop-flood") == 0;

	signal(SIGINT, on_signal);
	signal(SIGTERM, on_signal);
	if (dpdk_start(argc, argv, &error) < 0 || device_open(&device, 1, &error) < 0) {
		fprintf(stderr,
			"reflector: %s\nusage: reflector DPDK-ARGUMENTS [-- --drop-flood]\n",
			error.text);
		return 1;
	}
	rte_ether_format_addr(mac, sizeof(mac), &device.mac);
	fprintf(stderr, "reflecting at %s\n", mac);
	while (!stopping)
		reflect_burst(&device, drops_flood);
	device_close(&device);
	rte_eal_cleanup();
	return 0;
}
