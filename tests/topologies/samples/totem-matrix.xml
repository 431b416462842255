<?xml version="1.0" encoding="UTF-8"?>
<TrafficMatrixFile>
  <IntraTM ASID="1">
    <src id="Zürich"><dst id="NO">12500</dst></src>
    <src id="NO"><dst id="Zürich">1500000</dst></src>
    <src id="7"><dst id="Rome">250</dst></src>
  </IntraTM>
</TrafficMatrixFile>
