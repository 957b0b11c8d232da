<?xml version="1.0" encoding="UTF-8"?>
<routes>
    <vType id="car" length="5" minGap="2.5"/>
    <route id="main" edges="WA AM MB BE"/>
    <flow id="through" type="car" route="main" begin="600" end="1500" period="10"/>
    <flow id="left" from="WA" to="AN" begin="600" end="1500" number="20"/>
    <flow id="north" from="NA" to="BE" begin="600" end="1500" vehsPerHour="120"/>
    <flow id="south" from="SB" to="BE" begin="600" end="1500" period="22.5"/>
    <flow id="yard" from="ZY" to="BE" begin="600" end="1500" number="10"/>
    <vehicle id="stops_inside" depart="700">
        <route edges="WA AM"/>
    </vehicle>
    <trip id="next_door" depart="0:12:30" from="ZY" to="YM"/>
</routes>
