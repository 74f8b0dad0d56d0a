#include "dataplane/tap.h"

#include <fcntl.h>
#include <limits.h>
#include <net/if.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <linux/fib_rules.h>
#include <linux/if_tun.h>
#include <linux/rtnetlink.h>

#include "base/assert.h"
#include "base/hash.h"
#include "base/log.h"
#include "dataplane/netlink.h"

#define ROUTE_METRIC 5300 /* Behind any default route that the host already has. */
#define RULE_PRIORITY 5300
#define ANNOUNCEMENT_TABLE 5300 /* No rule leads there: only a routing daemon reads it. */
#define QUEUE_LENGTH 4096       /* Frames from the kernel that may wait on each queue. */
#define LINK_MESSAGE_MAX 8192
#define CREATE (NLM_F_CREATE | NLM_F_EXCL)

static bool add_queue(struct tap *tap, const char *name)
{
	struct ifreq request = { .ifr_flags = (short)(IFF_TAP | IFF_NO_PI | IFF_MULTI_QUEUE |
						      (tap->queue_count ? 0 : IFF_TUN_EXCL)) };
	int fd = open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC);

	if (fd < 0)
		return false;
	tap->fds[tap->queue_count++] = fd;
	snprintf(request.ifr_name, sizeof(request.ifr_name), "%s", name);
	return ioctl(fd, TUNSETIFF, &request) == 0;
}

int tap_open(struct tap *tap, const char *name, unsigned queue_count, struct error *error)
{
	bool is_open = true;

	ASSERT(queue_count > 0 && queue_count <= TAP_QUEUES_MAX);
	while (is_open && tap->queue_count < queue_count)
		is_open = add_queue(tap, name);
	if (is_open) {
		tap->index = if_nametoindex(name);
		/* The same in every run, so that rules left by a crash are taken over. */
		tap->table = (uint32_t)(hash_stable(0, name, strlen(name)) >> 34 | 1U << 30);
		return 0;
	}
	if (errno == EPERM || errno == EACCES)
		return error_set(error, -EPERM,
				 "no permission to create its TAP device; run as root, or serve "
				 "with `bind` instead of `port`");
	if (errno == EBUSY)
		return error_set(error, -EBUSY,
				 "the name is taken: an interface called %s exists; rename the "
				 "port, or stop the server that has it",
				 name);
	return error_errno(error, "cannot create its TAP device (is the tun module loaded?)");
}

static void set_option(const char *family, const char *name, const char *option, const char *value)
{
	char path[PATH_MAX];

	snprintf(path, sizeof(path), "/proc/sys/net/%s/conf/%s/%s", family, name, option);
	int fd = open(path, O_WRONLY | O_CLOEXEC);

	/* Containers may forbid these, and the port works without them. */
	if (fd < 0 || write(fd, value, strlen(value)) < 0)
		log_debug("cannot set %s: %s", path, strerror(errno));
	if (fd >= 0)
		close(fd);
}

static int bring_up(const struct tap *tap, const char *name, const uint8_t *mac, unsigned mtu)
{
	struct ifinfomsg link = { .ifi_index = (int)tap->index,
				  .ifi_flags = IFF_UP,
				  .ifi_change = IFF_UP };
	struct netlink_buffer buffer;
	struct nlmsghdr *request = netlink_put(&buffer, RTM_NEWLINK, 0, &link, sizeof(link));

	/* ARP speaks only for this port's addresses, and routers add no addresses or routes. */
	set_option("ipv4", name, "arp_ignore", "1");
	set_option("ipv4", name, "arp_announce", "2");
	set_option("ipv6", name, "accept_ra", "0");
	mnl_attr_put(request, IFLA_ADDRESS, ETH_ALEN, mac);
	mnl_attr_put_u32(request, IFLA_MTU, mtu);
	mnl_attr_put_u32(request, IFLA_TXQLEN, QUEUE_LENGTH);
	return netlink_route(request);
}

static int add_address(const struct tap *tap, const char *name, const struct ip_prefix *prefix,
		       bool is_service, struct error *error)
{
	struct ifaddrmsg address = { .ifa_family = netlink_family(&prefix->address),
				     .ifa_prefixlen = (uint8_t)ip_prefix_bits(prefix),
				     .ifa_index = tap->index };
	bool is_v6 = address.ifa_family == AF_INET6;
	struct netlink_buffer buffer;
	char text[IP_TEXT_MAX];

	if (is_v6) {
		set_option("ipv6", name, "disable_ipv6", "0");
		address.ifa_flags = IFA_F_NODAD;
	}
	struct nlmsghdr *request =
		netlink_put(&buffer, RTM_NEWADDR, CREATE, &address, sizeof(address));

	netlink_put_ip(request, IFA_LOCAL, &prefix->address);
	if (is_v6 && is_service) {
		/* Deprecated, so never our source: an upstream's reply could reach another node. */
		struct ifa_cacheinfo lifetimes = { .ifa_prefered = 0, .ifa_valid = UINT32_MAX };

		mnl_attr_put(request, IFA_CACHEINFO, sizeof(lifetimes), &lifetimes);
	}
	int result = netlink_route(request);

	if (result)
		return error_set(error, result, "cannot add the address %s: %s",
				 ip_prefix_format(prefix, text), strerror(-result));
	return 0;
}

/** A route to @p subnet on the link, or else the default route through @p gateway. */
static int change_route(const struct tap *tap, uint16_t type, uint32_t table,
			const struct ip_prefix *subnet, const struct ip *gateway)
{
	struct rtmsg route = {
		.rtm_family = netlink_family(subnet ? &subnet->address : gateway),
		.rtm_dst_len = subnet ? (uint8_t)ip_prefix_bits(subnet) : 0,
		.rtm_protocol = RTPROT_STATIC,
		.rtm_scope = subnet ? RT_SCOPE_LINK : RT_SCOPE_UNIVERSE,
		.rtm_type = RTN_UNICAST,
		.rtm_flags = subnet ? 0 : RTNH_F_ONLINK,
	};
	struct netlink_buffer buffer;
	struct nlmsghdr *request = netlink_put(&buffer, type, type == RTM_NEWROUTE ? CREATE : 0,
					       &route, sizeof(route));

	if (subnet) {
		struct ip first = ip_from_number(ip_prefix_first(subnet));

		netlink_put_ip(request, RTA_DST, &first);
	} else {
		netlink_put_ip(request, RTA_GATEWAY, gateway);
	}
	/* Ports that share a table keep their routes apart. */
	if (table != tap->table)
		mnl_attr_put_u32(request, RTA_PRIORITY, ROUTE_METRIC + tap->index);
	mnl_attr_put_u32(request, RTA_OIF, tap->index);
	mnl_attr_put_u32(request, RTA_TABLE, table);
	int result = netlink_route(request);

	/* It is as wanted already: two addresses may share a subnet. */
	return result == -EEXIST || result == -ESRCH ? 0 : result;
}

static int change_rule(const struct tap *tap, uint16_t type, const struct ip *source)
{
	struct fib_rule_hdr rule = { .family = netlink_family(source),
				     .src_len = (uint8_t)(ip_wire_size(source) * CHAR_BIT),
				     .action = FR_ACT_TO_TBL };
	struct netlink_buffer buffer;
	struct nlmsghdr *request =
		netlink_put(&buffer, type, type == RTM_NEWRULE ? CREATE : 0, &rule, sizeof(rule));

	netlink_put_ip(request, FRA_SRC, source);
	mnl_attr_put_u32(request, FRA_PRIORITY, RULE_PRIORITY);
	mnl_attr_put_u32(request, FRA_TABLE, tap->table);
	return netlink_route(request);
}

static int add_rule(struct tap *tap, const struct ip *source)
{
	int result = change_rule(tap, RTM_NEWRULE, source);

	if (result && result != -EEXIST)
		return result;
	VEC_PUSH(&tap->sources, *source);
	return 0;
}

/** Sends TCP replies out of the port they are from, whatever the host's default route is. */
static int route_by_source(struct tap *tap, const struct config_port *config,
			   const struct ip *gateway)
{
	int result = 0;

	VEC_FOREACH(prefix, &config->ips) {
		if (result || netlink_family(&prefix->address) != netlink_family(gateway))
			continue;
		result = add_rule(tap, &prefix->address);
		if (!result)
			result = change_route(tap, RTM_NEWROUTE, tap->table, prefix, NULL);
	}
	VEC_FOREACH(ip, &config->service_ips)
		if (!result && netlink_family(ip) == netlink_family(gateway))
			result = add_rule(tap, ip);
	return result ? result : change_route(tap, RTM_NEWROUTE, tap->table, NULL, gateway);
}

static int add_gateway(struct tap *tap, const struct config_port *config, const struct ip *gateway,
		       struct error *error)
{
	int result = change_route(tap, RTM_NEWROUTE, RT_TABLE_MAIN, NULL, gateway);
	char text[IP_TEXT_MAX];

	if (result)
		return error_set(error, result, "cannot route through the gateway %s: %s",
				 ip_format(gateway, text), strerror(-result));
	result = route_by_source(tap, config, gateway);
	if (result)
		log_warn("port %s: cannot route by source address (%s); its TCP replies follow "
			 "the host's routes",
			 config->name, strerror(-result));
	return 0;
}

int tap_configure(struct tap *tap, const struct config_port *config, const uint8_t *mac,
		  unsigned mtu, struct error *error)
{
	int result = bring_up(tap, config->name, mac, mtu);

	if (result)
		return error_set(error, result, "cannot bring its TAP device up: %s",
				 strerror(-result));
	tap->link_changes = netlink_open(NETLINK_ROUTE);
	if (!tap->link_changes ||
	    mnl_socket_bind(tap->link_changes, RTMGRP_LINK, MNL_SOCKET_AUTOPID) < 0)
		return error_errno(error, "cannot watch its TAP device");
	VEC_FOREACH(prefix, &config->ips)
		if (!result)
			result = add_address(tap, config->name, prefix, false, error);
	VEC_FOREACH(ip, &config->service_ips) {
		VEC_PUSH(&tap->service_ips, *ip);
		if (!result)
			result = add_address(tap, config->name, &(struct ip_prefix){ *ip, 128 },
					     true, error);
	}
	VEC_FOREACH(gateway, &config->gateways)
		if (!result)
			result = add_gateway(tap, config, gateway, error);
	return result;
}

void tap_set_carrier(const struct tap *tap, bool up)
{
	int carrier = up;

	if (ioctl(tap->fds[0], TUNSETCARRIER, &carrier))
		log_debug("cannot set the carrier of a TAP device: %s", strerror(errno));
}

bool tap_exists(const struct tap *tap)
{
	struct ifreq request;

	return ioctl(tap->fds[0], TUNGETIFF, &request) == 0 || errno != EBADFD;
}

static int stop_if_down(const struct nlmsghdr *message, void *context)
{
	const struct ifinfomsg *link = mnl_nlmsg_get_payload(message);
	const struct tap *tap = context;
	bool is_down = message->nlmsg_type == RTM_NEWLINK &&
		       (unsigned)link->ifi_index == tap->index && !(link->ifi_flags & IFF_UP);

	return is_down ? MNL_CB_STOP : MNL_CB_OK;
}

/* Its flags would not show that it was down between two looks. */
bool tap_was_set_down(struct tap *tap)
{
	_Alignas(struct nlmsghdr) char news[LINK_MESSAGE_MAX];

	for (ssize_t size; (size = mnl_socket_recvfrom(tap->link_changes, news, sizeof(news))) > 0;)
		if (mnl_cb_run(news, (size_t)size, 0, 0, stop_if_down, tap) == MNL_CB_STOP)
			return true;
	return false;
}

int tap_announce(struct tap *tap, bool wanted)
{
	while (tap->announced != (wanted ? tap->service_ips.count : 0)) {
		unsigned next = wanted ? tap->announced + 1 : tap->announced - 1;
		struct ip_prefix host = { tap->service_ips.items[wanted ? next - 1 : next], 128 };
		int result = change_route(tap, wanted ? RTM_NEWROUTE : RTM_DELROUTE,
					  ANNOUNCEMENT_TABLE, &host, NULL);

		if (result)
			return result;
		tap->announced = next;
	}
	return 0;
}

void tap_close(struct tap *tap)
{
	if (tap->link_changes)
		mnl_socket_close(tap->link_changes);
	VEC_FREE(&tap->service_ips);
	VEC_FOREACH(source, &tap->sources)
		change_rule(tap, RTM_DELRULE, source);
	VEC_FREE(&tap->sources);
	for (unsigned i = 0; i < tap->queue_count; i++)
		close(tap->fds[i]);
	*tap = (struct tap){ 0 };
}
