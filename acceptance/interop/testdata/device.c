// A stock device between two raw sockets. Build it with -DNNG -lnng, or with -lnanomsg.
//
//   device reqrep|pubsub LISTEN_URL DIAL_URL
#include <string.h>

#ifdef NNG
#include <nng/nng.h>
#if NNG_MAJOR_VERSION < 2
#include <nng/protocol/pubsub0/pub.h>
#include <nng/protocol/pubsub0/sub.h>
#include <nng/protocol/reqrep0/rep.h>
#include <nng/protocol/reqrep0/req.h>
#define nng_init(params) 0 // NNG 1 starts by itself
#endif

int main(int argc, char **argv) {
	if (argc != 4 || nng_init(NULL)) return 2;
	int asks = !strcmp(argv[1], "reqrep");
	nng_socket front, back;
	return (asks ? nng_rep0_open_raw : nng_sub0_open_raw)(&front) || (asks ? nng_req0_open_raw : nng_pub0_open_raw)(&back) ||
	       nng_dial(back, argv[3], NULL, NNG_FLAG_NONBLOCK) || nng_listen(front, argv[2], NULL, 0) || nng_device(front, back);
}
#else
#include <nanomsg/nn.h>
#include <nanomsg/pubsub.h>
#include <nanomsg/reqrep.h>

int main(int argc, char **argv) {
	if (argc != 4) return 2;
	int asks = !strcmp(argv[1], "reqrep");
	int front = nn_socket(AF_SP_RAW, asks ? NN_REP : NN_SUB), back = nn_socket(AF_SP_RAW, asks ? NN_REQ : NN_PUB);
	if (!asks) nn_setsockopt(front, NN_SUB, NN_SUB_SUBSCRIBE, "", 0);
	return nn_connect(back, argv[3]) < 0 || nn_bind(front, argv[2]) < 0 || nn_device(front, back);
}
#endif
