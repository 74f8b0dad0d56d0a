#include "dataplane/frame.h"

#define LONGEST_BROADCAST_PREFIX 30

static void add_address(struct frame_filter *filter, const struct ip_prefix *prefix)
{
	if (!ip_is_v4(&prefix->address)) {
		filter->ip6[filter->ip6_count++] = prefix->address;
		return;
	}
	struct ip broadcast = ip_prefix_bits(prefix) <= LONGEST_BROADCAST_PREFIX
				      ? ip_from_number(ip_prefix_last(prefix))
				      : prefix->address;

	memcpy(&filter->ip4[filter->ip4_count].address, ip_wire(&prefix->address), 4);
	memcpy(&filter->ip4[filter->ip4_count].broadcast, ip_wire(&broadcast), 4);
	filter->ip4_count++;
}

void frame_filter_init(struct frame_filter *filter, const struct config_port *config,
		       const uint8_t mac[ETH_ALEN], unsigned mtu)
{
	*filter = (struct frame_filter){
		.mac = frame_mac(mac),
		.vlan = (uint16_t)config->vlan,
		.mtu = (uint16_t)mtu,
	};
	VEC_FOREACH(prefix, &config->ips)
		add_address(filter, prefix);
	VEC_FOREACH(ip, &config->service_ips)
		add_address(filter, &(struct ip_prefix){ *ip, 128 });
}

void frame_add_vlan(uint8_t *frame, uint16_t tag)
{
	uint8_t *tagged = frame - FRAME_VLAN_SIZE;

	memmove(tagged, frame, FRAME_TYPE_AT);
	store_be16(tagged + FRAME_TYPE_AT, ETH_P_8021Q);
	store_be16(tagged + ETH_HLEN, tag);
}

void frame_strip_vlan(uint8_t *frame)
{
	memmove(frame + FRAME_VLAN_SIZE, frame, FRAME_TYPE_AT);
}
