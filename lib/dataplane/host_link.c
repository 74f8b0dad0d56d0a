#include "dataplane/host_link.h"

#include <ifaddrs.h>
#include <netinet/in.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <linux/ethtool.h>
#include <linux/if_packet.h>
#include <linux/netfilter.h>
#include <linux/netfilter/nf_tables.h>
#include <linux/netfilter/nfnetlink.h>
#include <linux/rtnetlink.h>
#include <linux/sockios.h>

#include "base/ip.h"
#include "base/log.h"
#include "dataplane/ethtool.h"
#include "dataplane/netlink.h"

int host_link_refuse_if_addressed(const char *name, struct error *error)
{
	struct ifaddrs *all;
	int result = 0;

	if (getifaddrs(&all))
		return error_errno(error, "cannot list the addresses of %s", name);
	for (struct ifaddrs *entry = all; entry && !result; entry = entry->ifa_next) {
		const struct sockaddr *address = entry->ifa_addr;
		char text[IP_TEXT_MAX];

		if (!address || (address->sa_family != AF_INET && address->sa_family != AF_INET6) ||
		    strcspn(entry->ifa_name, ":") != strlen(name) ||
		    strncmp(entry->ifa_name, name, strlen(name)) != 0)
			continue;
		struct endpoint found = endpoint_from_sockaddr(address);

		if (!found.scope)
			result = error_set(
				error, -EBUSY,
				"interface %s has the address %s, and a port takes all of "
				"its traffic; move the address to -ip, or use another "
				"interface",
				name, ip_format(&found.address, text));
	}
	freeifaddrs(all);
	return result;
}

static int set_up(unsigned index, bool up)
{
	struct ifinfomsg change = { .ifi_index = (int)index,
				    .ifi_flags = up ? IFF_UP : 0,
				    .ifi_change = IFF_UP };
	struct netlink_buffer buffer;

	return netlink_route(netlink_put(&buffer, RTM_NEWLINK, 0, &change, sizeof(change)));
}

static struct nlmsghdr *put_batch_mark(void *at, uint16_t type)
{
	struct nfgenmsg header = { .res_id = htons(NFNL_SUBSYS_NFTABLES) };

	return netlink_put(at, type, 0, &header, sizeof(header));
}

static struct nlmsghdr *put_creation(void *at, uint16_t type, uint16_t flags)
{
	struct nfgenmsg header = { .nfgen_family = NFPROTO_NETDEV };

	return netlink_put(at, NFNL_SUBSYS_NFTABLES << 8 | type, NLM_F_CREATE | flags, &header,
			   sizeof(header));
}

/*
 * A packet socket gets copies, so the kernel would answer the same frames a second time. An
 * ingress chain drops them after the copy is made. Its table belongs to our socket, and so goes
 * away however the process ends. It is also a lock: a second net_af_xdp on the interface would
 * fail, and take the XDP program of the first with it.
 */
static int raise_fence(struct host_link *link, const char *name, bool drops)
{
	struct netlink_buffer buffer = { 0 };
	char table[sizeof("shardns_") + IF_NAMESIZE];

	link->fence = netlink_open(NETLINK_NETFILTER);
	if (!link->fence)
		return -errno;
	snprintf(table, sizeof(table), "shardns_%s", name);
	struct nlmsghdr *part = put_batch_mark(&buffer, NFNL_MSG_BATCH_BEGIN);

	part = put_creation(mnl_nlmsg_get_payload_tail(part), NFT_MSG_NEWTABLE, NLM_F_EXCL);
	mnl_attr_put_strz(part, NFTA_TABLE_NAME, table);
	mnl_attr_put_u32(part, NFTA_TABLE_FLAGS, htonl(NFT_TABLE_F_OWNER));

	part = put_creation(mnl_nlmsg_get_payload_tail(part), NFT_MSG_NEWCHAIN, NLM_F_ACK);
	mnl_attr_put_strz(part, NFTA_CHAIN_TABLE, table);
	mnl_attr_put_strz(part, NFTA_CHAIN_NAME, "ingress");
	mnl_attr_put_strz(part, NFTA_CHAIN_TYPE, "filter");
	mnl_attr_put_u32(part, NFTA_CHAIN_POLICY, htonl(drops ? NF_DROP : NF_ACCEPT));
	struct nlattr *hook = mnl_attr_nest_start(part, NFTA_CHAIN_HOOK);

	mnl_attr_put_u32(part, NFTA_HOOK_HOOKNUM, htonl(NF_NETDEV_INGRESS));
	mnl_attr_put_u32(part, NFTA_HOOK_PRIORITY, 0);
	mnl_attr_put_strz(part, NFTA_HOOK_DEV, name);
	mnl_attr_nest_end(part, hook);

	part = put_batch_mark(mnl_nlmsg_get_payload_tail(part), NFNL_MSG_BATCH_END);
	return netlink_talk(link->fence, &buffer,
			    (size_t)((char *)mnl_nlmsg_get_payload_tail(part) - buffer.bytes));
}

/** Opens the interface to the multicast that neighbour discovery needs, and brings it up. */
static int open_interface(struct host_link *link, const char *name, struct error *error)
{
	struct packet_mreq all = { .mr_ifindex = (int)link->index, .mr_type = PACKET_MR_ALLMULTI };
	struct ifreq request = { 0 };

	snprintf(request.ifr_name, sizeof(request.ifr_name), "%s", name);
	link->multicast = socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0);
	if (link->multicast < 0 ||
	    setsockopt(link->multicast, SOL_PACKET, PACKET_ADD_MEMBERSHIP, &all, sizeof(all)) ||
	    ioctl(link->multicast, SIOCGIFMTU, &request))
		return error_errno(
			error, "cannot open interface %s, which takes root or CAP_NET_RAW", name);
	link->mtu = (unsigned)request.ifr_mtu;
	if (ioctl(link->multicast, SIOCGIFFLAGS, &request) == 0 && request.ifr_flags & IFF_UP)
		return 0;
	int result = set_up(link->index, true);

	if (result)
		return error_set(error, result, "cannot bring interface %s up: %s", name,
				 strerror(-result));
	link->raised = true;
	return 0;
}

int host_link_take(struct host_link *link, const struct device *device, struct error *error)
{
	const char *name = device->interface;

	link->index = if_nametoindex(name);
	if (!link->index)
		return error_set(error, -ENODEV,
				 "no such device: there is no interface '%s'; `ip link` lists them",
				 name);
	int result = host_link_refuse_if_addressed(name, error);

	if (!result)
		result = open_interface(link, name, error);
	if (result)
		return result;
	bool kernel_gets_copies = device->kind == DEVICE_AF_PACKET;

	result = raise_fence(link, name, kernel_gets_copies);
	/* We hold CAP_NET_ADMIN, so a refusal means that the table has another owner. */
	if (result == -EPERM || result == -EEXIST)
		return error_set(error, -EBUSY,
				 "interface %s is in use by another port; stop that one first",
				 name);
	if (result && kernel_gets_copies)
		log_warn("cannot hide the frames of %s from the kernel (nftables: %s); set "
			 "arp_ignore=8, rp_filter=1 and disable_ipv6=1 on it, or both will answer",
			 name, strerror(-result));
	return 0;
}

void host_link_release(struct host_link *link)
{
	if (link->fence)
		mnl_socket_close(link->fence);
	if (link->multicast >= 0)
		close(link->multicast);
	if (link->raised)
		set_up(link->index, false);
	*link = HOST_LINK_NONE;
}

bool host_link_is_running(const struct host_link *link, const struct device *device)
{
	/* The carrier itself: IFF_RUNNING can lag a second behind it. */
	struct ethtool_value carrier = { .cmd = ETHTOOL_GLINK };
	int result = ethtool_ask(link->multicast, device->interface, &carrier);

	return result ? result != -ENODEV : carrier.data;
}
