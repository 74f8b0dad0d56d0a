#include "dataplane/sample_frame.h"

#include "support/unit.h"

static const uint8_t port_mac[ETH_ALEN] = { 2, 0, 0, 0, 0, 1 };

struct ip sample_ip(const char *text)
{
	struct ip ip;

	ck_assert_int_eq(ip_parse(text, &ip), 0);
	return ip;
}

struct frame_filter sample_filter(uint16_t vlan)
{
	struct ip_prefix ips[] = { { sample_ip("192.0.2.1"), 120 },
				   { sample_ip("2001:db8::1"), 64 } };
	struct ip service[] = { sample_ip("198.51.100.53"), sample_ip("2001:db8:53::") };
	struct config_port config = { .ips = { ips, 2, 2 },
				      .service_ips = { service, 2, 2 },
				      .vlan = vlan };
	struct frame_filter filter;

	frame_filter_init(&filter, &config, port_mac, SAMPLE_MTU);
	return filter;
}

static void fill_payload(struct sample *sample, size_t size)
{
	sample->size = size;
	for (size_t i = 0; i < size; i++)
		sample->payload[i] = (uint8_t)unit_random();
}

struct sample sample_query(bool ip6)
{
	struct sample sample = {
		.from_mac = { 2, 0, 0, 0, 0, 2 },
		.from = sample_ip(ip6 ? "2001:db8::2" : "192.0.2.2"),
		.to = sample_ip(ip6 ? "2001:db8::1" : "192.0.2.1"),
		.from_port = 40000,
		.to_port = 53,
	};

	memcpy(sample.to_mac, port_mac, ETH_ALEN);
	fill_payload(&sample, 30);
	return sample;
}

struct sample sample_random_query(void)
{
	bool ip6 = unit_below(2);
	struct sample sample = sample_query(ip6);

	sample.tagged = unit_below(2);
	sample.tag = (uint16_t)unit_random();
	sample.from.bytes[15] = (uint8_t)(2 + unit_below(250));
	sample.from_port = (uint16_t)(1 + unit_below(UINT16_MAX));
	sample.options = ip6 || unit_below(2) ? 0 : 4 * unit_below(11);
	fill_payload(&sample, unit_below(unit_below(4) ? 80 : 1400));
	return sample;
}

struct sample sample_reply(const struct sample *query, size_t size)
{
	struct sample reply = {
		.tagged = query->tagged,
		.tag = query->tag,
		.from = query->to,
		.to = query->from,
		.from_port = query->to_port,
		.to_port = query->from_port,
	};

	memcpy(reply.to_mac, query->from_mac, ETH_ALEN);
	memcpy(reply.from_mac, query->to_mac, ETH_ALEN);
	fill_payload(&reply, size);
	return reply;
}

uint16_t sample_sum(uint32_t sum, const uint8_t *data, size_t size)
{
	for (size_t i = 0; i < size; i++)
		sum += i % 2 ? data[i] : (uint32_t)data[i] << 8;
	while (sum >> 16)
		sum = (sum & 0xffff) + (sum >> 16);
	return (uint16_t)sum;
}

static size_t build_ip(const struct sample *sample, uint8_t *ip, size_t udp_size)
{
	size_t size = ip_is_v4(&sample->to) ? 20 + sample->options : 40;

	memset(ip, 0, size);
	if (!ip_is_v4(&sample->to)) {
		ip[0] = 0x60;
		store_be16(ip + 4, (uint16_t)udp_size);
		ip[6] = IPPROTO_UDP;
		ip[7] = 64;
		memcpy(ip + 8, &sample->from, 16);
		memcpy(ip + 24, &sample->to, 16);
		return size;
	}
	ip[0] = (uint8_t)(0x40 | size / 4);
	store_be16(ip + 2, (uint16_t)(size + udp_size));
	ip[6] = 0x40;
	ip[8] = 64;
	ip[9] = IPPROTO_UDP;
	memcpy(ip + 12, ip_wire(&sample->from), 4);
	memcpy(ip + 16, ip_wire(&sample->to), 4);
	memset(ip + 20, 1, sample->options);
	store_be16(ip + 10, (uint16_t)~sample_sum(0, ip, size));
	return size;
}

size_t sample_build(const struct sample *sample, uint8_t *frame)
{
	size_t udp_size = 8 + sample->size, address_size = ip_wire_size(&sample->to);
	uint8_t *at = frame + 12;

	memcpy(frame, sample->to_mac, ETH_ALEN);
	memcpy(frame + ETH_ALEN, sample->from_mac, ETH_ALEN);
	if (sample->tagged) {
		store_be32(at, 0x81000000 | sample->tag);
		at += 4;
	}
	store_be16(at, ip_is_v4(&sample->to) ? 0x0800 : 0x86dd);
	at += 2 + build_ip(sample, at + 2, udp_size);

	store_be16(at, sample->from_port);
	store_be16(at + 2, sample->to_port);
	store_be32(at + 4, (uint32_t)udp_size << 16);
	memcpy(at + 8, sample->payload, sample->size);
	uint16_t sum = sample_sum((uint32_t)(IPPROTO_UDP + udp_size), at, udp_size);

	sum = sample_sum(sum, sample->from.bytes + 16 - address_size, address_size);
	sum = sample_sum(sum, ip_wire(&sample->to), address_size);
	store_be16(at + 6, sum == 0xffff ? sum : (uint16_t)~sum);
	return (size_t)(at - frame) + udp_size;
}
