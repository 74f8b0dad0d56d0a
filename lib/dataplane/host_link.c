#include "dataplane/host_link.h"

#include <netinet/in.h>
#include <stdio.h>
#include <unistd.h>

#include <linux/ethtool.h>
#include <linux/if_packet.h>
#include <linux/netfilter.h>
#include <linux/netfilter/nf_tables.h>
#include <linux/netfilter/nfnetlink.h>
#include <linux/rtnetlink.h>

#include "base/log.h"
#include "dataplane/ethtool.h"
#include "dataplane/host_use.h"
#include "dataplane/netlink.h"

/* Merged frames do not fit the buffers, and XDP does not see a tag that the NIC has taken off. */
static const struct {
	enum device_kind kind;
	const char *name;
} harmful_features[] = {
	{ DEVICE_AF_PACKET, "rx-gro" },
	{ DEVICE_AF_PACKET, "rx-gro-hw" },
	{ DEVICE_AF_PACKET, "rx-lro" },
	{ DEVICE_AF_XDP, "rx-vlan-hw-parse" },
};

static int set_state(const struct host_link *link, bool up)
{
	struct ifinfomsg change = { .ifi_index = (int)link->index,
				    .ifi_flags = up ? IFF_UP : 0,
				    .ifi_change = IFF_UP };
	struct netlink_buffer buffer;
	struct nlmsghdr *request = netlink_put(&buffer, RTM_NEWLINK, 0, &change, sizeof(change));

	/* Of the others, the MTU is the operator's to change meanwhile. */
	if (!link->is_taken)
		mnl_attr_put_u32(request, IFLA_MTU, link->mtu);
	return netlink_route(request);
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

static int visit_link(const struct nlmsghdr *message, void *context)
{
	const struct ifinfomsg *found = mnl_nlmsg_get_payload(message);
	const struct nlattr *mtu = netlink_attribute(message, sizeof(*found), IFLA_MTU);
	struct host_link *link = context;

	if (mtu && (unsigned)found->ifi_index == link->index) {
		link->mtu = mnl_attr_get_u32(mtu);
		link->was_up = found->ifi_flags & IFF_UP;
	}
	return MNL_CB_OK;
}

int host_link_note(struct host_link *link, const char *name, struct error *error)
{
	struct host_link found = { .index = if_nametoindex(name) };

	if (!found.index)
		return error_set(error, -ENODEV,
				 "no such device: there is no interface '%s'; `ip link` lists them",
				 name);
	if (host_use_refuse(name, error))
		return -EBUSY;
	if (netlink_dump(RTM_GETLINK, sizeof(struct ifinfomsg), visit_link, &found) || !found.mtu)
		return error_set(error, -EIO, "cannot read the settings of interface %s", name);
	if_indextoname(found.index, found.name);
	*link = found;
	return 0;
}

static int join(const struct host_link *link, unsigned short type)
{
	struct packet_mreq all = { .mr_ifindex = (int)link->index, .mr_type = type };

	return setsockopt(link->filters, SOL_PACKET, PACKET_ADD_MEMBERSHIP, &all, sizeof(all));
}

/*
 * Neighbour discovery needs multicast. A NIC that filters VLANs passes only those that the kernel
 * has an interface for, unless it is promiscuous.
 */
static int open_interface(struct host_link *link, unsigned vlan, struct error *error)
{
	link->is_taken = true;
	link->filters = socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0);
	if (link->filters < 0 || join(link, PACKET_MR_ALLMULTI) ||
	    (vlan && ethtool_has_feature(link->name, "rx-vlan-filter") &&
	     join(link, PACKET_MR_PROMISC)))
		return error_errno(error,
				   "cannot open interface %s, which takes root or CAP_NET_RAW",
				   link->name);
	int result = link->was_up ? 0 : set_state(link, true);

	if (result)
		return error_set(error, result, "cannot bring interface %s up: %s", link->name,
				 strerror(-result));
	return 0;
}

int host_link_take(struct host_link *link, const struct device *device, unsigned vlan,
		   struct error *error)
{
	const char *name = device->interface;
	int result = host_link_note(link, name, error) ?: open_interface(link, vlan, error);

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
	for (size_t i = 0; i < ARRAY_SIZE(harmful_features); i++)
		if (harmful_features[i].kind == device->kind &&
		    ethtool_set_feature(link->name, harmful_features[i].name, false))
			link->disabled_features |= 1U << i;
	return 0;
}

void host_link_release(struct host_link *link)
{
	if (link->fence)
		mnl_socket_close(link->fence);
	if (link->is_taken && link->filters >= 0)
		close(link->filters);
	for (size_t i = 0; i < ARRAY_SIZE(harmful_features); i++)
		if (link->disabled_features & 1U << i && if_indextoname(link->index, link->name))
			ethtool_set_feature(link->name, harmful_features[i].name, true);
	if (link->index && !(link->is_taken && link->was_up))
		set_state(link, link->was_up);
	*link = (struct host_link){ 0 };
}

bool host_link_exists(const struct host_link *link)
{
	char name[IF_NAMESIZE];

	return if_indextoname(link->index, name) || errno != ENXIO;
}

bool host_link_is_running(const struct host_link *link)
{
	/* The carrier itself: IFF_RUNNING can lag a second behind it. */
	struct ethtool_value carrier = { .cmd = ETHTOOL_GLINK };
	char name[IF_NAMESIZE];
	/* It may have been renamed. */
	int result = if_indextoname(link->index, name) ? ethtool_ask(name, &carrier) : -errno;

	return result ? result != -ENODEV && result != -ENXIO : carrier.data;
}
