"""BlueZ's D-Bus interface: an adapter, its devices, and their services and characteristics."""

import asyncio
import time
from collections.abc import Sequence
from typing import Any

from dbus_fast import Message, MessageType, Variant
from dbus_fast.aio import MessageBus

from wakeband_bridge.emulators.bluetooth.peripheral import Notification, Peripheral
from wakeband_bridge.emulators.faults import FaultSchedule

Properties = dict[str, tuple[str, Any]]
"""Each D-Bus property's signature and value."""

_ADVERTISING_SECONDS = 0.2
_RESOLVING_SECONDS = 0.1
_MOST_UNREAD = 80
"""Signals that the daemon may have yet to read. dbus-fast hangs up if its socket is full."""
_ADAPTER_PATH = "/org/bluez/hci0"
_ADAPTER, _DEVICE = "org.bluez.Adapter1", "org.bluez.Device1"
_SERVICE, _CHARACTERISTIC = "org.bluez.GattService1", "org.bluez.GattCharacteristic1"
_OBJECTS, _PROPERTIES = "org.freedesktop.DBus.ObjectManager", "org.freedesktop.DBus.Properties"


class _CallFailed(Exception):
    """A D-Bus error's name and text."""


class BlueZ:
    """The objects of org.bluez, and the part of their methods that a GATT client calls."""

    def __init__(
        self, bus: MessageBus, headsets: Sequence[Peripheral], faults: FaultSchedule
    ) -> None:
        self._bus, self._faults = bus, faults
        self._headsets = {
            f"{_ADAPTER_PATH}/dev_{headset.address.replace(':', '_')}": headset
            for headset in headsets
        }
        self._objects: dict[str, tuple[str, Properties]] = {
            "/org/bluez": ("org.bluez.AgentManager1", {})
        }
        self._subscribed: dict[tuple[str, str], str] = {}
        """The path of each notifying characteristic, by its device's path and its UUID."""
        self._advertised_at = 0.0
        self._kinds: set[str] = set()
        self._n_unread = 0
        self._follow_faults()
        bus.add_message_handler(self._answer)

    async def advance(self, seconds: float) -> None:
        self._follow_faults()
        discovering = self._get(_ADAPTER_PATH, "Discovering") and "off" not in self._kinds
        if discovering and time.monotonic() - self._advertised_at > _ADVERTISING_SECONDS:
            self._advertised_at = time.monotonic()
            for path, headset in self._headsets.items():
                self._advertise(path, headset)
        for path, headset in self._headsets.items():
            if headset.hangs_up():
                self._disconnect(path)
            if headset.streaming:
                for notification in headset.stream(seconds, self._faults, self._kinds):
                    self._notify(path, [notification])
                    if self._n_unread > _MOST_UNREAD:
                        await self._wait_for_daemon()

    async def _wait_for_daemon(self) -> None:
        self._n_unread = 0
        daemon = "org.freedesktop.DBus"
        await self._bus.call(Message(daemon, "/org/freedesktop/DBus", daemon, "GetId"))

    def _follow_faults(self) -> None:
        self._kinds = kinds = self._faults.kinds()
        if kinds & {"off", "blocked", "unplug"}:
            for path in self._headsets:
                self._disconnect(path)
        if "unplug" in kinds:
            self._remove(_ADAPTER_PATH)
            return
        if _ADAPTER_PATH not in self._objects:
            adapter: Properties = {
                "Address": ("s", "02:00:00:00:00:01"),
                "Alias": ("s", "emulator"),
                "Roles": ("as", ["central", "peripheral"]),
                "Powered": ("b", True),
                "Discovering": ("b", False),
            }
            self._add(_ADAPTER_PATH, _ADAPTER, adapter)
        if self._get(_ADAPTER_PATH, "Powered") == ("blocked" in kinds):
            self._set(_ADAPTER_PATH, Powered="blocked" not in kinds, Discovering=False)

    def _advertise(self, path: str, headset: Peripheral) -> None:
        if path not in self._objects:
            device: Properties = {
                "Adapter": ("o", _ADAPTER_PATH),
                "Address": ("s", headset.address),
                "AddressType": ("s", headset.address_type),
                "Name": ("s", headset.name),
                "Alias": ("s", headset.name),
                "RSSI": ("n", headset.rssi),
                "UUIDs": ("as", list(headset.advertised_services)),
                **dict.fromkeys(("Paired", "Connected", "ServicesResolved"), ("b", False)),
            }
            self._add(path, _DEVICE, device)
        elif not self._get(path, "Connected"):
            self._set(path, RSSI=headset.rssi)

    def _connect(self, path: str) -> None:
        if self._kinds & {"off", "blocked"}:
            raise _CallFailed("org.bluez.Error.Failed", "Software caused connection abort")
        if self._get(path, "Connected"):
            return
        self._set(path, Connected=True)
        services = self._headsets[path].connect(self._kinds)
        for number, (service_uuid, characteristics) in enumerate(services.items(), 1):
            service = f"{path}/service{number << 8:04x}"
            about = {"UUID": ("s", service_uuid), "Device": ("o", path), "Primary": ("b", True)}
            self._add(service, _SERVICE, {**about})
            for handle, (uuid, flags) in enumerate(characteristics.items(), (number << 8) + 1):
                characteristic: Properties = {
                    "UUID": ("s", uuid),
                    "Service": ("o", service),
                    "Flags": ("as", list(flags)),
                    "Value": ("ay", b""),
                    "Notifying": ("b", False),
                    "MTU": ("q", 247),
                }
                self._add(f"{service}/char{handle:04x}", _CHARACTERISTIC, characteristic)
        asyncio.get_running_loop().call_later(_RESOLVING_SECONDS, self._resolve, path)

    def _resolve(self, path: str) -> None:
        if self._bus.connected and self._get(path, "Connected"):
            self._set(path, UUIDs=list(self._headsets[path].services), ServicesResolved=True)

    def _disconnect(self, path: str) -> None:
        if self._get(path, "Connected"):
            self._headsets[path].streaming = False
            self._subscribed = {key: at for key, at in self._subscribed.items() if key[0] != path}
            self._set(path, ServicesResolved=False)
            self._remove(f"{path}/")
            self._set(path, Connected=False)

    def _notify(self, device: str, notifications: list[Notification]) -> None:
        for uuid, value in notifications:
            if "silence" not in self._kinds and (path := self._subscribed.get((device, uuid))):
                self._set(path, Value=value)

    def _answer(self, call: Message) -> Message | None:
        if call.message_type is not MessageType.METHOD_CALL or call.member == "Introspect":
            return None
        try:
            signature, *body = self._call(call.path or "", call.member or "", call.body) or ("",)
        except _CallFailed as error:
            return Message.new_error(call, *error.args)
        return Message.new_method_return(call, signature, body)

    def _call(self, path: str, method: str, arguments: list[Any]) -> tuple[str, Any] | None:
        """Run a D-Bus method. Return the signature and the value of its result, if it has one."""
        self._follow_faults()
        if "denied" in self._kinds:
            raise _CallFailed("org.freedesktop.DBus.Error.AccessDenied", "Rejected send message")
        if (path, method) == ("/", "GetManagedObjects"):
            objects = self._objects.items()
            return "a{oa{sa{sv}}}", {at: {name: _variants(has)} for at, (name, has) in objects}
        if path not in self._objects:
            raise _CallFailed("org.freedesktop.DBus.Error.UnknownObject", f"No object {path}")
        interface, properties = self._objects[path]
        if method == "GetAll":
            return "a{sv}", _variants(properties)
        if method == "Get":
            if arguments[1] not in properties:
                raise _CallFailed("org.freedesktop.DBus.Error.InvalidArgs", "No such property")
            return "v", _variants(properties)[arguments[1]]
        if interface == _CHARACTERISTIC:
            return self._call_characteristic(path, method, arguments)
        if interface == _ADAPTER and method in ("StartDiscovery", "StopDiscovery"):
            if "blocked" in self._kinds:
                raise _CallFailed("org.bluez.Error.NotReady", "Resource Not Ready")
            self._set(path, Discovering=method == "StartDiscovery")
        elif (interface, method) == (_DEVICE, "Connect"):
            self._connect(path)
        elif (interface, method) == (_DEVICE, "Disconnect"):
            self._disconnect(path)
        elif method not in ("SetDiscoveryFilter", "RegisterAgent", "RequestDefaultAgent"):
            raise _CallFailed("org.freedesktop.DBus.Error.UnknownMethod", f"No method {method}")
        return None

    def _call_characteristic(
        self, path: str, method: str, arguments: list[Any]
    ) -> tuple[str, Any] | None:
        device, uuid = path.partition("/service")[0], self._get(path, "UUID")
        headset = self._headsets[device]
        needs = {"ReadValue": "read", "StartNotify": "notify", "StopNotify": "notify"}.get(method)
        if method == "WriteValue":
            is_command = "type" in arguments[1] and arguments[1]["type"].value == "command"
            needs = "write-without-response" if is_command else "write"
        if needs not in self._get(path, "Flags"):
            raise _CallFailed("org.bluez.Error.NotSupported", "Operation is not supported")
        if method == "ReadValue":
            self._set(path, Value=headset.read(uuid))
            return "ay", self._get(path, "Value")
        if method == "WriteValue":
            self._notify(device, headset.write(uuid, bytes(arguments[0]), self._kinds))
            return None
        if method == "StartNotify":
            self._subscribed[device, uuid] = path
        else:
            self._subscribed.pop((device, uuid), None)
        self._set(path, Notifying=method == "StartNotify")
        return None

    def _get(self, path: str, name: str) -> Any:
        return self._objects[path][1][name][1] if path in self._objects else None

    def _set(self, path: str, **values: object) -> None:
        interface, properties = self._objects[path]
        changed = {name: (properties[name][0], value) for name, value in values.items()}
        properties.update(changed)
        body = [interface, _variants(changed), []]
        self._signal(path, _PROPERTIES, "PropertiesChanged", "sa{sv}as", body)

    def _add(self, path: str, interface: str, properties: Properties) -> None:
        self._objects[path] = interface, properties
        body = [path, {interface: _variants(properties)}]
        self._signal("/", _OBJECTS, "InterfacesAdded", "oa{sa{sv}}", body)

    def _remove(self, prefix: str) -> None:
        for path in sorted((at for at in self._objects if at.startswith(prefix)), reverse=True):
            interface, _ = self._objects.pop(path)
            self._signal("/", _OBJECTS, "InterfacesRemoved", "oas", [path, [interface]])

    def _signal(
        self, path: str, interface: str, name: str, signature: str, body: list[Any]
    ) -> None:
        self._n_unread += 1
        self._bus.send(Message.new_signal(path, interface, name, signature, body))


def _variants(properties: Properties) -> dict[str, Any]:
    return {name: Variant(*typed) for name, typed in properties.items()}
