// A worker on stock NNG 1 or 2: cc -o worker worker.c -lnng && ./worker tcp://127.0.0.1:5591
#include <nng/nng.h>
#include <stdio.h>
#if NNG_MAJOR_VERSION < 2
#include <nng/protocol/reqrep0/rep.h>
#include <nng/supplemental/util/platform.h>
#define nng_init(params) 0 // NNG 1 starts by itself
#endif

int main(int argc, char **argv) {
	nng_socket s;
	nng_msg *job;
	int err = argc == 2 ? nng_init(NULL) : NNG_EINVAL;
	if (!err) err = nng_rep0_open(&s);
	if (!err) err = nng_dial(s, argv[1], NULL, NNG_FLAG_NONBLOCK);
	while (!err && !(err = nng_recvmsg(s, &job, 0))) {
		nng_msleep(100); // the work
		printf("%.*s\n", (int)nng_msg_len(job), (char *)nng_msg_body(job));
		fflush(stdout);
		nng_msg_clear(job);
		err = nng_sendmsg(s, job, 0); // any reply is the ack, so it comes last
	}
	fprintf(stderr, "worker URL: %s\n", nng_strerror(err));
	return 1;
}
