"""In place of the cluster's DNS: a hosts file with the addresses of each headless Service."""

import os

_HEADLESS = "service.kubernetes.io/headless"
_SIZE = 16 * 1024


class Names:
    def __init__(self, client, path):
        self._client, self.path = client, path
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(0o644)

    def refresh(self):
        lines = ["127.0.0.1 localhost"]
        for each in self._client.list("endpointslices", labelSelector=_HEADLESS):
            metadata = each["metadata"]
            name = f"{metadata['labels']['kubernetes.io/service-name']}.{metadata['namespace']}.svc"
            ready = [end for end in each.get("endpoints") or [] if end["conditions"]["ready"]]
            lines += [f"{end['addresses'][0]} {name}" for end in ready]
            # A StatefulSet's pods have names too. A pod's search path would supply the `.svc`.
            lines += [
                f"{end['addresses'][0]} {end['hostname']}.{name.removesuffix('.svc')}"
                for end in ready
                if "hostname" in end
            ]
        # In place, since it is mounted, and in one write, so that no reader finds it empty.
        with self.path.open("r+b") as file:
            os.pwrite(file.fileno(), "\n".join([*lines, ""]).ljust(_SIZE, "\n").encode(), 0)
